import { chooseViews } from '../../audit/choose-views.js';
import type { Projector } from '../../projections/projector.js';
import { table } from '../../support/terminal.js';
import type { ConsoleCommand } from './command.js';

const stateOf = ({ failure, catchingUp }: Projector): string =>
  failure ? `stopped: ${failure.message}` : catchingUp ? 'catching up' : 'live';

export const viewCommands: ConsoleCommand[] = [
  {
    name: 'view list',
    parameters: '',
    summary: 'each view, and how far it is behind the log',
    run: ({ views }) =>
      table([
        ['VIEW', 'VERSION', 'POSITION', 'BEHIND', 'STATE'],
        ...views.projectors.map((projector) => {
          const { view, position } = projector;
          return [
            view.name,
            view.definition.version,
            position,
            Math.max(0, views.position - position),
            stateOf(projector),
          ];
        }),
      ]),
  },
  {
    name: 'view rebuild',
    parameters: 'NAME...',
    summary: 'empty views and fold them again, while the others carry on',
    async run({ views }, ...names) {
      await views.rebuild(chooseViews(views.options.views, names));
      return [`Rebuilding ${names.join(', ')}. "view list" shows the progress.`];
    },
    complete: ({ views }) => views.projectors.map(({ view }) => view.name),
  },
];
