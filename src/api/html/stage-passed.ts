import type { Reply } from '../modules/route.js';
import type { Visit } from './visit.js';
import { success } from './widgets.js';

/** Tells the app that opened the page that a stage of interactive authentication is done. */
export const stagePassed = (visit: Visit, text = 'You can close this page and go back to your app.'): Reply =>
  visit.show({ title: 'Thank you', body: success(text), script: 'auth-done.js' });
