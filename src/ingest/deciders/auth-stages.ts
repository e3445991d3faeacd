import { newRecord } from '../../log/record.js';
import { forbidden } from '../../matrix/errors.js';
import { passedStages } from '../../projections/views/auth-stages.js';
import { scanAll } from '../../store/reader.js';
import { defineCommand } from '../command.js';

const LOCK = 'auth stages';

interface SessionKey {
  readonly sessionHash: string;
  readonly expiresMs: number;
}

export const passAuthStage = defineCommand(
  'auth-stage.pass',
  async (decision, { sealed, ...body }: SessionKey & { stage: string; sealed: string }) => {
    await decision.lock(LOCK);
    if (body.expiresMs <= decision.nowMs) throw forbidden('The session has expired');
    if (await decision.views.get(passedStages, [body.expiresMs, body.sessionHash, body.stage])) return;
    const releases: number[] = [];
    for await (const { value } of scanAll(decision.views, passedStages, { before: [decision.nowMs] })) {
      releases.push(value.position);
    }
    decision.append(newRecord('AuthStagePassed', body, { erasable: sealed, releases }));
  },
);

/** False if another request was quicker. */
export const spendAuthStages = defineCommand('auth-stage.spend', async (decision, body: SessionKey) => {
  await decision.lock(LOCK);
  const stages = await decision.views.scan(passedStages, { prefix: [body.expiresMs, body.sessionHash] });
  const releases = stages.map(({ value }) => value.position);
  if (releases.length > 0) decision.append(newRecord('AuthStagesSpent', body, { releases }));
  return releases.length > 0;
});
