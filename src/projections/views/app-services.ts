import { Column } from '../../store/column.js';
import { defineView } from '../view.js';

export interface AppServiceProgress {
  readonly delivered: number;
  /** 0 if no transaction is on its way. */
  readonly offered: number;
  readonly transactionId: string;
}

export const appServiceProgress = new Column<[appServiceId: string], AppServiceProgress>('app_service_progress');

export const appServicesView = defineView({
  name: 'app_services',
  version: 1,
  columns: [appServiceProgress],
  records: ['AppServiceProgressed'],
  fold({ body: { appServiceId, delivered, offered, transactionId } }, draft) {
    draft.put(appServiceProgress, [appServiceId], { delivered, offered, transactionId });
  },
});
