import { print } from '../output.js';
import { type ConfigOption, configOption, parsePosition, type Subcommand } from '../subcommand.js';

const LISTED_POSITIONS = 20;

const backup: Subcommand = (program) => {
  program
    .command('backup')
    .description('bring a backup of the log, the signing key and media up to date, whether or not a node runs')
    .argument('<dir>', 'a new or empty folder, or an earlier backup')
    .addOption(configOption())
    .action(async (folder: string, { config }: ConfigOption) => {
      const settings = (await import('../../config/load.js')).loadConfig(config);
      const done = await (await import('../../node/offline/backup.js')).backUpServer(settings, folder);
      await print([
        `The backup reaches position ${done.position}.`,
        `New records: ${done.newRecords}. New media files: ${done.newMediaFiles}. Parts erased: ${done.erasedParts}.`,
        ...(settings.media.s3 ? ['Media is in a bucket, and is not part of this backup.'] : []),
      ]);
    });

  program
    .command('restore')
    .description('fill an empty log, the signing key and media from a backup')
    .argument('<dir>', 'the backup')
    .addOption(configOption())
    .option('--until <position>', 'leave out what follows this position', parsePosition)
    .action(async (folder: string, { config, until }: ConfigOption & { until?: number }) => {
      const settings = (await import('../../config/load.js')).loadConfig(config);
      const { restoreServer } = await import('../../node/offline/backup.js');
      const { tip, lostParts } = await restoreServer(settings, folder, until);
      await print([`Restored up to position ${tip.position}. The views are rebuilt when the server starts.`]);
      if (lostParts.length === 0) return;
      const listed =
        lostParts.slice(0, LISTED_POSITIONS).join(', ') + (lostParts.length > LISTED_POSITIONS ? ', ...' : '');
      await print([
        `Parts that were erased after that point, and stay erased: ${lostParts.length} (positions ${listed}).`,
        'If a password is among them, set it again.',
      ]);
    });
};

export default backup;
