import { describe, expect, test } from 'vitest';
import { EMPTY_TIP, MAX_COMMIT_BYTES } from '../../src/log/commit.js';
import { commitAt } from '../../src/log/reading.js';
import { eventually } from '../support/scratch.js';
import { brief, commitsAfter, following, never, opened, readAll, tipOf } from './commits.js';

interface Engine {
  /** Of a log that does not exist yet. */
  newUrl(): string;
  /** Whether anything has been created for it. */
  exists(url: string): Promise<boolean> | boolean;
}

/** What every engine must do. */
export function logContract(name: string, engine: Engine) {
  async function leading() {
    const url = engine.newUrl();
    const log = await opened(url);
    return { url, log, appender: await log.lead(never) };
  }

  describe(`the log contract on ${name}`, () => {
    test('a log that does not exist is empty, and reading it creates nothing', async () => {
      const url = engine.newUrl();
      const log = await opened(url);
      const follower = following(log, 1);
      expect(tipOf(await log.tip())).toBe(tipOf(EMPTY_TIP));
      expect(await readAll(log)).toEqual([]);
      expect(await commitAt(log, 7)).toBeUndefined();
      await follower.stop();
      expect(await engine.exists(url)).toBe(false);
      await log.lead(never).then((appender) => appender.close());
      expect(await engine.exists(url)).toBe(true);
    });

    test('what is acknowledged is there byte for byte, for the writer and for another reader', async () => {
      const { url, log, appender } = await leading();
      expect(tipOf(appender.tip)).toBe(tipOf(EMPTY_TIP));
      const commits = commitsAfter(appender.tip, 30);
      await appender.append(commits.slice(0, 1));
      await appender.append([]);
      await appender.append(commits.slice(1));
      for (const reader of [log, await opened(url)]) {
        expect(brief(await readAll(reader))).toEqual(brief(commits));
        expect(tipOf(await reader.tip())).toBe(tipOf(commits[29]));
      }
      await appender.close();
    });

    test('a read starts at the commit that holds the position, across terms', async () => {
      const url = engine.newUrl();
      const log = await opened(url);
      const commits = commitsAfter(EMPTY_TIP, 90);
      for (let term = 0; term < 3; term++) {
        const appender = await log.lead(never);
        for (let at = term * 30; at < (term + 1) * 30; at += 2) await appender.append(commits.slice(at, at + 2));
        await appender.close();
      }
      const reader = await opened(url);
      const end = commits[89].position;
      // In an order that jumps about, as look-ups do.
      for (let step = 0; step < end; step++) {
        const position = 1 + ((step * 77) % end);
        const holder = commits.find((commit) => commit.position >= position);
        expect(brief([await commitAt(reader, position)])).toEqual(brief([holder]));
      }
      expect(brief(await readAll(await opened(url), commits[47].position))).toEqual(brief(commits.slice(47)));
      expect(await readAll(reader, end + 1)).toEqual([]);
      expect(await readAll(await opened(url), end + 1000)).toEqual([]);
    });

    test('reads may run at once, and be abandoned', async () => {
      const { url, appender } = await leading();
      const commits = commitsAfter(appender.tip, 20);
      for (const commit of commits) await appender.append([commit]);
      const reader = await opened(url);
      const found = await Promise.all(commits.map(({ position }) => commitAt(reader, position)));
      expect(brief(found)).toEqual(brief(commits));
      await appender.close();
    });

    test('one append takes several commits of the largest size, and thousands of small ones', async () => {
      const { url, appender } = await leading();
      const [probe] = commitsAfter(appender.tip, 1, 'x'.repeat(900_000));
      const large = [];
      for (let index = 0; index < 3; index++) {
        const filling = 'x'.repeat(900_000 + MAX_COMMIT_BYTES - probe.bytes.length);
        large.push(...commitsAfter(large.at(-1) ?? appender.tip, 1, filling));
      }
      expect(large[0].bytes.length).toBe(MAX_COMMIT_BYTES);
      const commits = [...large, ...commitsAfter(large[2], 6000)];
      await appender.append(commits);
      expect(brief(await readAll(await opened(url)))).toEqual(brief(commits));
      await appender.close();
    });

    test('a follower gets each commit once, from before the log exists and across terms', async () => {
      const url = engine.newUrl();
      const [log, reader] = [await opened(url), await opened(url)];
      const commits = commitsAfter(EMPTY_TIP, 12);
      const [fromStart, fromLater] = [following(reader, 1), following(reader, commits[8].position)];
      for (const part of [commits.slice(0, 5), commits.slice(5)]) {
        const appender = await log.lead(never);
        for (const commit of part) await appender.append([commit]);
        await eventually(() => fromStart.commits.at(-1)?.position === part.at(-1)?.position);
        await appender.close();
      }
      await eventually(() => fromLater.commits.length >= 4);
      await Promise.all([fromStart.stop(), fromLater.stop()]);
      expect(brief(fromStart.commits)).toEqual(brief(commits));
      expect(brief(fromLater.commits)).toEqual(brief(commits.slice(8)));
    });

    test('of several candidates one leads at a time, and each continues where the last one ended', async () => {
      const url = engine.newUrl();
      const written: unknown[] = [];
      let leaders = 0;
      await Promise.all(
        [1, 2, 3].map(async () => {
          const appender = await (await opened(url)).lead(never);
          expect(++leaders).toBe(1);
          expect(tipOf(appender.tip)).toBe(tipOf(written.at(-1) ?? EMPTY_TIP));
          const commits = commitsAfter(appender.tip, 5);
          for (const commit of commits) await appender.append([commit]);
          written.push(...commits);
          leaders--;
          await appender.close();
        }),
      );
      expect(brief(await readAll(await opened(url)))).toEqual(brief(written));
    });

    test('a candidate that gives up does not disturb the leader', async () => {
      const { url, appender } = await leading();
      await expect((await opened(url)).lead(AbortSignal.timeout(300))).rejects.toThrow();
      await appender.append(commitsAfter(appender.tip, 1));
      expect(appender.deposed.aborted).toBe(false);
      await appender.close();
    });

    test('a closed appender takes nothing', async () => {
      const { log, appender } = await leading();
      await appender.close();
      await appender.close();
      await expect(appender.append(commitsAfter(appender.tip, 1))).rejects.toThrow();
      expect(await readAll(log)).toEqual([]);
    });
  });
}
