import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

interface PassedStage {
  readonly sealed: string;
  readonly position: number;
}

export const passedStages = new Column<[expiresMs: number, sessionHash: string, stage: string], PassedStage>(
  'passed_stages',
  { cacheBytes: 0 },
);

export const authStagesView = defineView({
  name: 'auth_stages',
  version: 1,
  columns: [passedStages],
  records: ['AuthStagePassed', 'AuthStagesSpent'],
  async fold({ type, body, position, timeMs, erasable: sealed = '' }, draft) {
    if (type === 'AuthStagesSpent')
      return draft.deleteRange(passedStages, { prefix: [body.expiresMs, body.sessionHash] });
    await draft.deleteRange(passedStages, { before: [timeMs] });
    draft.put(passedStages, [body.expiresMs, body.sessionHash, body.stage], { sealed, position });
  },
});
