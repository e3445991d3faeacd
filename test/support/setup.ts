import { configureGlobal } from 'fast-check';
import { afterAll } from 'vitest';
import { cleanUp } from './scratch.js';

configureGlobal({ seed: Number(process.env.ENGRAM_TEST_SEED ?? 1) });
afterAll(cleanUp);
