import { print } from '../output.js';
import {
  collect,
  configOption,
  interruption,
  type LogOptions,
  logGroup,
  logOption,
  parsePosition,
  type Subcommand,
} from '../subcommand.js';

interface Options extends LogOptions {
  readonly from?: number;
  readonly to?: number;
  readonly since?: string;
  readonly until?: string;
  readonly room?: string;
  readonly user?: string;
  readonly type?: string[];
  readonly follow?: true;
  readonly json?: true;
  readonly showCredentials?: true;
}

async function read(options: Options): Promise<void> {
  const [{ chosenLogUrl, withLog }, { recordMatcher }, { recordJson, recordLine }, { parseTime }, { recordsOf }] =
    await Promise.all([
      import('../../node/offline/open.js'),
      import('../../audit/record-filter.js'),
      import('../../audit/record-text.js'),
      import('../../audit/times.js'),
      import('../../log/commit.js'),
    ]);
  const { to = Number.POSITIVE_INFINITY, since, until, follow, json, showCredentials } = options;
  const [sinceMs, untilMs] = [since, until].map((time) => (time === undefined ? undefined : parseTime(time)));
  const matches = recordMatcher({ ...options, sinceMs, untilMs, types: options.type });
  const from = Math.max(options.from ?? 1, 1);
  await withLog(chosenLogUrl(options), async (log) => {
    for await (const commits of follow ? log.follow(from, interruption()) : log.read(from)) {
      const records = commits.flatMap(recordsOf).filter(matches);
      await print(
        records.map((record) =>
          json ? JSON.stringify(recordJson(record, showCredentials)) : recordLine(record, showCredentials),
        ),
      );
      if (commits.some(({ position }) => position >= to)) return;
    }
  });
}

const logRead: Subcommand = (program) => {
  logGroup(program)
    .command('read')
    .description('print records, one a line')
    .addOption(configOption())
    .addOption(logOption())
    .option('--from <position>', 'the first position', parsePosition)
    .option('--to <position>', 'the last position', parsePosition)
    .option('--since <time>', 'the earliest time: 2026-03-01T14:30:00Z, or 2h for two hours ago')
    .option('--until <time>', 'the latest time')
    .option('--room <id>', 'only records about this room')
    .option('--user <id>', 'only records by or about this user')
    .option('--type <name>', 'only records of this type (may be repeated)', collect)
    .option('-f, --follow', 'wait for new records')
    .option('--json', 'print JSON')
    .option('--show-credentials', 'do not mask password hashes, token hashes and push keys')
    .action(read);
};

export default logRead;
