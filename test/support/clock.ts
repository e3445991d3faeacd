import { vi } from 'vitest';

const realNow = Date.now;

/** Sets the process's clock ahead, until the mocks are restored. */
export const later = (minutes) => vi.spyOn(Date, 'now').mockImplementation(() => realNow() + minutes * 60_000);
