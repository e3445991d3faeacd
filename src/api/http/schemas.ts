import { type TUnsafe, Type } from '@sinclair/typebox';
import type { JsonObject } from '../../matrix/json.js';

/** Any JSON object. */
export const AnyObject = Type.Object({}) as unknown as TUnsafe<JsonObject>;
