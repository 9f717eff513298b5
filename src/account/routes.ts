import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { accountOf, type Core, currentSession } from '../sessions/core.js';
import type { Session } from '../sessions/sessions.js';
import { answerSignOut, showSignedOut, signOut } from '../sessions/sign-out.js';
import { toSeconds } from '../tokens/claims.js';
import { sendPage } from '../web/pages.js';
import { acceptsHtml, asksForJson } from '../web/parameters.js';
import { Refusal } from '../web/refusal.js';

const NOT_SIGNED_IN = new Refusal({
  status: 401,
  code: 'not_signed_in',
  title: 'You are not signed in',
  explanation: 'This browser has no session here.',
});

/** What a token would say now; for someone whom the rules have since shut out, that it would say nothing. */
function describe(core: Core, request: FastifyRequest, session: Session): Record<string, unknown> {
  const admitted = core.admission.judge(session.identity, core.clients.factsOf(request.raw));
  if (admitted.allowed) {
    return {
      ...admitted.claims,
      sid: session.id,
      auth_time: toSeconds(session.createdAt),
      exp: toSeconds(session.expiresAt),
    };
  }
  throw new Refusal({
    status: 403,
    code: 'access_denied',
    title: 'This account has no access',
    explanation: `${accountOf(core, session.identity).name} may no longer sign in here.`,
    detail: admitted.reason,
    links: [{ label: 'Sign out', href: core.site.url('/logout') }],
  });
}

export function accountRoutes(app: FastifyInstance, core: Core): void {
  const { site } = core;
  const show = (reply: FastifyReply, template: string, session: Session, more = {}): Promise<FastifyReply> =>
    sendPage(reply, template, { account: accountOf(core, session.identity), ...more }, { postsBack: true });

  app.get('/', async (request, reply) => {
    const session = await currentSession(core, request);
    return session ? show(reply, 'portal', session) : reply.redirect(site.url('/login'));
  });

  app.get('/whoami', async (request, reply) => {
    const session = await currentSession(core, request);
    if (!session) {
      if (acceptsHtml(request)) return reply.redirect(site.url('/login', { return_to: site.url('/whoami') }));
      throw NOT_SIGNED_IN;
    }
    const claims = describe(core, request, session);
    return asksForJson(request) ? claims : show(reply, 'whoami', session, { claims });
  });

  app.get('/logout', async (request, reply) => {
    const session = await currentSession(core, request);
    if (!core.cookies.opaque(request) && !core.cookies.token(request)) return showSignedOut(core, reply);
    return sendPage(
      reply,
      'logout',
      { account: session && accountOf(core, session.identity) },
      { postsBack: true },
    );
  });

  app.post('/logout', async (request, reply) => {
    await signOut(core, request, reply);
    return showSignedOut(core, reply);
  });

  app.delete('/login', (request, reply) => answerSignOut(core, request, reply));
}
