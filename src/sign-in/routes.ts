import type { FastifyInstance, FastifyRequest } from 'fastify';
import type { ConfiguredProvider, Providers } from '../providers/registry.js';
import { auditFacts, type Core, currentSession } from '../sessions/core.js';
import type { Assets } from '../web/assets.js';
import { answerError, toRefusal } from '../web/errors.js';
import { single } from '../web/parameters.js';
import { RateLimit } from '../web/rate-limit.js';
import { Refusal } from '../web/refusal.js';
import { requireSameOrigin } from '../web/same-origin.js';
import { readIntent, resolveTarget } from './intent.js';
import { LoginPage } from './login-page.js';
import { RedirectFlow } from './redirect-flow.js';
import { renew } from './renew.js';
import { resume } from './resume.js';

const UNKNOWN_PROVIDER = new Refusal({
  status: 404,
  code: 'unknown_provider',
  title: 'This way to sign in is not offered',
  explanation: 'No provider of that name is configured. The sign-in page lists those that are.',
});

/** `app` must be a scope of their own: every error in it is audited as a refused sign-in. */
export function signInRoutes(app: FastifyInstance, core: Core, providers: Providers, assets: Assets): void {
  const { site } = core;
  const loginPage = new LoginPage(site, providers, assets);
  const flow = new RedirectFlow(core, providers);
  const limit = new RateLimit(core.config.sign_in.rate_limit, core.now);
  const spend = (request: FastifyRequest): void => limit.spend(core.clients.addressOf(request.raw));
  // A HEAD, as link scanners send, must neither use up an attempt nor mint a token.
  const limited = { exposeHeadRoute: false, onRequest: async (request: FastifyRequest) => spend(request) };

  function providerOf(request: FastifyRequest): ConfiguredProvider {
    const provider = providers.get((request.params as { provider: string }).provider);
    if (!provider) throw UNKNOWN_PROVIDER;
    return provider;
  }

  app.setErrorHandler((error, request, reply) => {
    const { code, about } = toRefusal(error).details;
    const provider = providers.get((request.params as { provider?: string }).provider ?? '')?.name;
    core.audit('refusal', { ...auditFacts(core, request), provider, ...about, code });
    return answerError(error, request, reply, site);
  });

  app.get('/login', async (request, reply) => {
    const intent = readIntent(request.query);
    const target = resolveTarget(core, intent);
    const session =
      intent.prompt || request.method === 'HEAD' ? undefined : await currentSession(core, request);
    if (!session) return loginPage.send(reply, intent, target);
    spend(request);
    return resume(core, request, reply, { session, intent, confirmed: false });
  });

  app.post('/login', limited, (request, reply) => renew(core, request, reply));

  app.post('/continue', limited, async (request, reply) => {
    requireSameOrigin(request, site);
    const intent = readIntent(request.query);
    const session = await currentSession(core, request);
    // The click was for the account on the page, which another tab may have replaced since.
    if (!session || session.id !== single(request.body, 'session', 64))
      return reply.redirect(site.url('/login', intent), 303);
    return resume(core, request, reply, { session, intent, confirmed: true });
  });

  app.get('/login/:provider', limited, (request, reply) => flow.depart(request, reply, providerOf(request)));

  app.route({
    ...limited,
    method: ['GET', 'POST'],
    url: '/callback/:provider',
    handler: (request, reply) => flow.arrive(request, reply, providerOf(request)),
  });
}
