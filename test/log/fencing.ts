import { describe, expect, test } from 'vitest';
import { LogUnreachableError } from '../../src/log/errors.js';
import { commitAt } from '../../src/log/reading.js';
import { eventually } from '../support/scratch.js';
import { brief, commitsAfter, following, never, opened, readAll, tipOf } from './commits.js';

/** Makes a leader's pulses fail to arrive, as if it were cut off, while it believes in them. */
function silence(log) {
  log.pulses.append = () => new Promise((resolve) => log.mend.push(() => resolve(true)));
  log.mend = [];
  return () => {
    delete log.pulses.append;
    for (const resume of log.mend) resume();
  };
}

/** What an engine must do whose lead can be taken from a living process. */
export function fencingContract(name: string, newUrl: () => string) {
  describe.concurrent(`fencing on ${name}`, () => {
    test('a silent leader is replaced, and what it appends late is neither acknowledged nor read', async () => {
      const url = newUrl();
      const [first, second] = [await opened(url), await opened(url)];
      const follower = following(await opened(url), 1);
      const old = await first.lead(never);
      const early = commitsAfter(old.tip, 3);
      await old.append(early);
      const mend = silence(first);

      const next = await second.lead(never);
      expect(tipOf(next.tip)).toBe(tipOf(early[2]));
      expect(old.assuredUntilMs).toBeLessThan(performance.now());
      await expect(old.append(commitsAfter(early[2], 4, 'late'))).rejects.toThrow('Another writer leads');
      expect(old.deposed.aborted).toBe(true);
      expect(tipOf(await (await opened(url)).tip())).toBe(tipOf(early[2]));

      const later = commitsAfter(next.tip, 4);
      await next.append(later);
      const all = [...early, ...later];
      expect(brief(await readAll(await opened(url)))).toEqual(brief(all));
      expect(brief([await commitAt(await opened(url), later[0].position)])).toEqual(brief([later[0]]));
      await eventually(() => follower.commits.length >= all.length);
      await follower.stop();
      expect(brief(follower.commits)).toEqual(brief(all));
      mend();
    });

    test('an idle leader learns that it has been replaced', async () => {
      const url = newUrl();
      const first = await opened(url);
      const old = await first.lead(never);
      const mend = silence(first);
      const next = await (await opened(url)).lead(never);
      mend();
      await eventually(() => old.deposed.aborted);
      expect(next.deposed.aborted).toBe(false);
    });

    test('an append whose answer is lost is stored once', async () => {
      const url = newUrl();
      const log = await opened(url);
      const appender = await log.lead(never);
      const append = log.stream.append.bind(log.stream);
      let lost = 0;
      log.stream.append = async (...args) => {
        const landed = await append(...args);
        if (++lost <= 2) throw new LogUnreachableError('The answer was lost');
        return landed;
      };
      const commits = commitsAfter(appender.tip, 4);
      await appender.append(commits.slice(0, 2));
      await appender.append(commits.slice(2));
      expect(brief(await readAll(await opened(url)))).toEqual(brief(commits));
    });

    test('a position is found without reading the log through', async () => {
      const url = newUrl();
      const appender = await (await opened(url)).lead(never);
      const commits = commitsAfter(appender.tip, 200, 'x'.repeat(9000));
      for (const commit of commits) await appender.append([commit]);
      const reader = await opened(url);
      const read = reader.stream.read.bind(reader.stream);
      let messagesRead = 0;
      reader.stream.read = async (...args) => {
        const stored = await read(...args);
        messagesRead += stored.length;
        return stored;
      };
      expect(brief([await commitAt(reader, commits[137].position)])).toEqual(brief([commits[137]]));
      expect(messagesRead).toBeLessThan(80);
    });

    test('a stray message is passed over, and a damaged one is refused', async () => {
      const url = newUrl();
      const log = await opened(url);
      const appender = await log.lead(never);
      const commits = commitsAfter(appender.tip, 2);
      await appender.append([commits[0]]);
      await log.stream.append(Buffer.from('hello from a console'));
      await appender.append([commits[1]]);
      expect(brief(await readAll(log))).toEqual(brief(commits));
      await appender.close();
      await log.stream.append(Buffer.from('EGM1 with a wrong checksum'));
      await expect(readAll(log)).rejects.toThrow(/offset \d+ is damaged/);
    });
  });
}
