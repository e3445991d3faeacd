import { BackgroundWorker } from '../../services/context/homeserver.js';
import { resumeHeldPdus } from '../../services/federation/receive/held.js';

export const heldPdus = new BackgroundWorker('held PDUs', 'leader', resumeHeldPdus);
