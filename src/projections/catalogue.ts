import { discover } from '../support/discover.js';
import { View } from './view.js';

export const builtInViews = (): Promise<View[]> => discover(new URL('./views/', import.meta.url), View);

/** The given views and all that they read from. */
export function withUpstream(views: readonly View[]): View[] {
  return [...new Set(views.flatMap((view) => [...withUpstream(view.definition.after ?? []), view]))];
}
