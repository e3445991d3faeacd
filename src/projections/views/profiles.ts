import type { JsonObject } from '../../matrix/json.js';
import { parseJson } from '../../matrix/parse-json.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface Profile {
  readonly fields: JsonObject;
  /** Of the record that holds the fields. */
  readonly position: number;
}

/** Of local users. */
export const profiles = new Column<[userId: string], Profile>('profiles');

export const profilesView = defineView({
  name: 'profiles',
  version: 2,
  columns: [profiles],
  records: ['ProfileSet', 'AccountDeactivated'],
  fold({ type, body, erasable = '{}', position }, draft) {
    if (type === 'ProfileSet')
      draft.put(profiles, [body.userId], { fields: parseJson(erasable) as JsonObject, position });
    else if (body.erase) draft.delete(profiles, [body.userId]);
  },
});
