import { type Static, Type } from '@sinclair/typebox';
import { editPushRules } from '../../ingest/deciders/push-rules.js';
import { invalidParam, missingParam, notFound } from '../../matrix/errors.js';
import { type Json, nestsDeeperThan } from '../../matrix/json.js';
import type { RuleEdit } from '../../matrix/push/edit.js';
import { type PushRule, RULE_KINDS, type RuleKind, type Ruleset } from '../../matrix/push/ruleset.js';
import { preferencesOf } from '../../services/push/judge.js';
import { AnyObject } from '../http/schemas.js';
import { defineModule } from '../modules/module.js';

const MAX_TEXT_CHARACTERS = 300;
const MAX_RULE_BYTES = 8192;
const MAX_RULE_DEPTH = 8;
const NAMED_ACTIONS: readonly Json[] = ['notify', 'dont_notify', 'coalesce'];

const Actions = Type.Array(Type.Union([Type.String(), AnyObject]));
const NewRule = Type.Object({
  actions: Actions,
  conditions: Type.Optional(Type.Array(AnyObject)),
  pattern: Type.Optional(Type.String()),
});

function checkActions(actions: Static<typeof Actions>): Json[] {
  if (nestsDeeperThan(actions, MAX_RULE_DEPTH)) throw invalidParam('The actions nest too deeply');
  if (actions.some((action) => typeof action === 'string' && !NAMED_ACTIONS.includes(action)))
    throw invalidParam('An action must be "notify" or an object that sets a tweak');
  return actions;
}

function checkRule(kind: RuleKind, body: Static<typeof NewRule>): Pick<PushRule, 'actions' | 'conditions' | 'pattern'> {
  const conditions = kind === 'override' || kind === 'underride' ? (body.conditions ?? []) : undefined;
  const pattern = kind === 'content' ? body.pattern : undefined;
  if (kind === 'content' && pattern === undefined) throw missingParam('A content rule needs a pattern');
  if (conditions?.some((condition) => typeof condition.kind !== 'string'))
    throw invalidParam('A condition needs a kind');
  if (nestsDeeperThan(conditions, MAX_RULE_DEPTH)) throw invalidParam('The conditions nest too deeply');
  const patterns = [pattern, ...(conditions ?? []).map((condition) => condition.pattern)];
  if (patterns.some((one) => typeof one === 'string' && one.length > MAX_TEXT_CHARACTERS))
    throw invalidParam(`A pattern may have ${MAX_TEXT_CHARACTERS} characters at most`);
  return { actions: checkActions(body.actions), conditions, pattern };
}

type RulePath = Readonly<Record<'kind' | 'ruleId', string>>;

function ruleAt({ kind, ruleId }: RulePath): { kind: RuleKind; ruleId: string } {
  const known = RULE_KINDS.find((one) => one === kind);
  if (!known) throw notFound('There is no such kind of push rule');
  return { kind: known, ruleId };
}

export default defineModule(({ server, route }) => {
  const rulesOf = async (userId: string): Promise<Ruleset> => (await preferencesOf(server, userId)).ruleset();
  const find = async (userId: string, path: RulePath): Promise<PushRule> => {
    const rule = (await rulesOf(userId))[ruleAt(path).kind]?.find(({ rule_id }) => rule_id === path.ruleId);
    if (!rule) throw notFound('There is no such push rule');
    return rule;
  };
  const submit = async (userId: string, edit: RuleEdit): Promise<object> => {
    await server.submit(editPushRules, { userId, edit });
    return {};
  };
  const read = { method: 'GET', auth: 'user', guests: true } as const;
  const write = { auth: 'user', rateLimit: 'general', maxBodyBytes: MAX_RULE_BYTES } as const;
  const path = '/_matrix/client/v3/pushrules/global/:kind/:ruleId';

  route({
    ...read,
    path: '/_matrix/client/v3/pushrules',
    handle: async ({ caller }) => ({ global: await rulesOf(caller.userId) }),
  });
  route({ ...read, path: '/_matrix/client/v3/pushrules/global', handle: ({ caller }) => rulesOf(caller.userId) });
  route({
    ...read,
    path: '/_matrix/client/v3/pushrules/global/:kind',
    handle: async ({ caller, params }) => (await rulesOf(caller.userId))[ruleAt({ ...params, ruleId: '' }).kind] ?? [],
  });
  route({ ...read, path, handle: ({ caller, params }) => find(caller.userId, params) });
  for (const name of ['enabled', 'actions'] as const) {
    route({
      ...read,
      path: `${path}/${name}`,
      handle: async ({ caller, params }) => ({ [name]: (await find(caller.userId, params))[name] }),
    });
  }

  route({
    ...write,
    method: 'PUT',
    path,
    body: NewRule,
    handle({ caller, params, query, body }) {
      const { kind, ruleId } = ruleAt(params);
      if (kind === 'postcontent') throw invalidParam('Rules of this kind cannot be added');
      // Room and user IDs, which are the IDs of their rules, may have slashes.
      const hasSlash = kind !== 'room' && kind !== 'sender' && !ruleId.startsWith('!') && /[/\\]/.test(ruleId);
      if (ruleId === '' || ruleId.startsWith('.') || hasSlash || ruleId.length > MAX_TEXT_CHARACTERS)
        throw invalidParam('A rule ID may not start with a dot, have slashes or be longer than 300 characters');
      const place = { before: query.string('before'), after: query.string('after') };
      return submit(caller.userId, { action: 'put', kind, ruleId, rule: checkRule(kind, body), ...place });
    },
  });
  route({
    ...write,
    method: 'DELETE',
    path,
    handle: ({ caller, params }) => submit(caller.userId, { action: 'delete', ...ruleAt(params) }),
  });
  route({
    ...write,
    method: 'PUT',
    path: `${path}/enabled`,
    body: Type.Object({ enabled: Type.Boolean() }),
    handle: ({ caller, params, body: { enabled } }) =>
      submit(caller.userId, { action: 'change', ...ruleAt(params), change: { enabled } }),
  });
  route({
    ...write,
    method: 'PUT',
    path: `${path}/actions`,
    body: Type.Object({ actions: Actions }),
    handle: ({ caller, params, body }) =>
      submit(caller.userId, { action: 'change', ...ruleAt(params), change: { actions: checkActions(body.actions) } }),
  });
});
