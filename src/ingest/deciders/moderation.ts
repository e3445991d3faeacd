import type { ReportFiled, RoomShutDown } from '../../log/generated/types.js';
import { type Fields, newRecord } from '../../log/record.js';
import { notFound } from '../../matrix/errors.js';
import { blockedRooms, reports } from '../../projections/views/moderation.js';
import { defineCommand } from '../command.js';

export const setRoomBlock = defineCommand(
  'room.block',
  async (decision, input: { roomId: string; blocked: boolean; userId: string }) => {
    await decision.lock(`block ${input.roomId}`);
    const blocked = (await decision.views.get(blockedRooms, [input.roomId])) !== undefined;
    if (blocked !== input.blocked) decision.append(newRecord('RoomBlockSet', input));
  },
);

export const recordShutdown = defineCommand('room.shut-down', async (decision, input: Fields<RoomShutDown>) => {
  decision.append(newRecord('RoomShutDown', input));
});

export const fileReport = defineCommand(
  'report.file',
  async (decision, { reason, ...report }: Fields<ReportFiled> & { reason?: string | undefined }) => {
    decision.append(newRecord('ReportFiled', report, { erasable: reason || undefined }));
  },
);

export const deleteReport = defineCommand('report.delete', async (decision, { position }: { position: number }) => {
  await decision.lock(`report ${position}`);
  const report = await decision.views.get(reports, [position]);
  if (!report) throw notFound('There is no such report');
  decision.append(newRecord('ReportDeleted', { position }, { releases: report.reason ? [position] : [] }));
});
