import { Kind, Type, TypeRegistry } from '@sinclair/typebox';
import { isObject, type JsonObject } from '../../matrix/json.js';

// TypeBox's own objects would take a float too, which is parsed into an instance of a class.
TypeRegistry.Set('JSON object', (_schema, value) => isObject(value));

/** Any JSON object. */
export const AnyObject = Type.Unsafe<JsonObject>({ [Kind]: 'JSON object', type: 'object' });
