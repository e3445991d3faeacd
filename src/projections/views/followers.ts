import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

/** The last position that each follower is known to have dealt with. */
export const followers = new Column<[name: string], number>('followers');

export const followersView = defineView({
  name: 'followers',
  version: 1,
  columns: [followers],
  records: ['FollowerAdvanced'],
  fold: ({ body }, draft) => draft.put(followers, [body.name], body.through),
});
