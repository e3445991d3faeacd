import { closeSync, openSync } from 'node:fs';
import extensions from 'fs-native-extensions';

/** Takes a lock that the kernel releases when its process dies. Returns the release, or undefined if it is held. */
export function tryFileLock(path: string): (() => void) | undefined {
  const fd = openSync(path, 'a');
  if (extensions.tryLock(fd)) return () => closeSync(fd);
  closeSync(fd);
  return undefined;
}
