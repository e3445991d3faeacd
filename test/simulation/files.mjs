import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { Scheduler } from './scheduler.mjs';

/**
 * Makes the asynchronous file calls that the server uses run on this thread, since the thread pool finishes them in an
 * order of its own. Each open file is noted with its simulated process, whose death closes it and frees its locks.
 */
export function replaceFileCalls() {
  const { openSync, closeSync } = fs;
  const files = () => Scheduler.current.owner.files;
  fs.openSync = (path, ...rest) => {
    const fd = openSync(path, ...rest);
    files()?.set(fd, path);
    return fd;
  };
  fs.closeSync = (fd) => {
    files()?.delete(fd);
    closeSync(fd);
  };
  // Each start would list the same folders of code.
  const { readdirSync } = fs;
  const code = new Map();
  fs.readdirSync = (path, options) => {
    if (!(path instanceof URL)) return readdirSync(path, options);
    if (!code.has(path.href)) code.set(path.href, readdirSync(path, options));
    return code.get(path.href);
  };
  // A log's followers also poll, and its own appends wake them.
  fs.watch = () => ({ on: () => ({ close() {} }) });

  const inTurn =
    (call) =>
    async (...args) => {
      await Scheduler.current.sleep(0.01);
      return call(...args);
    };
  Object.assign(fs.promises, {
    readFile: inTurn(fs.readFileSync),
    rename: inTurn(fs.renameSync),
    open: inTurn((path, flags, mode) => {
      const fd = fs.openSync(path, flags, mode);
      return {
        stat: inTurn(() => fs.fstatSync(fd)),
        read: inTurn((...args) => ({ bytesRead: fs.readSync(fd, ...args) })),
        writeFile: inTurn((data) => fs.writeFileSync(fd, data)),
        sync: inTurn(() => {}),
        datasync: inTurn(() => Scheduler.current.owner.disk?.sync(fd)),
        close: inTurn(() => fs.closeSync(fd)),
      };
    }),
  });
  syncBuiltinESMExports();
}
