import { own } from '../../matrix/json.js';
import { addAddress, confirmAddress, removeAddress } from '../html/account/addresses.js';
import { overview } from '../html/account/overview.js';
import { NEWS, type Part } from '../html/account/part.js';
import { deactivation, password, reset } from '../html/account/security.js';
import { session, sessions } from '../html/account/sessions.js';
import { askToSignIn, isFresh, type Member, memberOf } from '../html/member.js';
import { attempt, pagesOf } from '../html/page-routes.js';
import { PATHS } from '../html/paths.js';
import type { Visit } from '../html/visit.js';
import { problem, success } from '../html/widgets.js';
import { defineModule } from '../modules/module.js';
import type { Reply } from '../modules/route.js';

const PARTS = [sessions, session, password, reset, deactivation, addAddress, confirmAddress, removeAddress];

async function show(visit: Visit, member: Member, part: Part, advice?: string, status?: number): Promise<Reply> {
  const { body, ...page } = await part.show(visit, member);
  const notice = advice ? problem(advice) : success(own(NEWS, visit.query.string('done') ?? ''));
  return visit.show({ ...page, body: [notice, body], status });
}

const withPart = (handle: (visit: Visit, member: Member, part: Part) => Promise<Reply>) => async (visit: Visit) => {
  const action = visit.query.string('action') ?? '';
  const part = PARTS.find(({ actions }) => actions.includes(action)) ?? overview;
  const member = await memberOf(visit);
  if (member && (!part.needsFreshSignIn || isFresh(member.signedInMs))) return handle(visit, member, part);
  part.beforeSignIn?.(visit);
  return askToSignIn(visit, visit.here, part.needsFreshSignIn, member?.userId);
};

export default defineModule((scope) => {
  const pages = pagesOf(scope);
  pages.get(PATHS.account, withPart(show));
  pages.post(
    PATHS.account,
    withPart((visit, member, part) =>
      attempt(
        () => part.submit?.(visit, member) ?? show(visit, member, part),
        (advice, status) => show(visit, member, part, advice, status),
      ),
    ),
  );
});
