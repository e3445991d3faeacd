import type { WriterAnnounced } from '../../log/generated/types.js';
import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export const announcedWriter = new Column<['latest'], WriterAnnounced>('announced_writer');

export const writerView = defineView({
  name: 'writer',
  version: 1,
  columns: [announcedWriter],
  records: ['WriterAnnounced'],
  fold({ body: { address, termId } }, draft) {
    draft.put(announcedWriter, ['latest'], { address, termId });
  },
});
