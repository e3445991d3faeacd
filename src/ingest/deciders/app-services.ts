import { newRecord } from '../../log/record.js';
import type { AppServiceProgress } from '../../projections/views/app-services.js';
import { defineCommand } from '../command.js';

export const recordAppServiceProgress = defineCommand(
  'app-service.progress',
  async (decision, progress: AppServiceProgress & { appServiceId: string }) => {
    decision.append(newRecord('AppServiceProgressed', progress));
  },
);
