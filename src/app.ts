import type { RequestListener } from 'node:http';
import type { FastifyInstance } from 'fastify';
import { adminRoutes } from './account/admin/routes.js';
import { accountRoutes } from './account/routes.js';
import type { Config } from './config/load.js';
import { OpenStreams } from './guard/proxy/open-streams.js';
import { tokenRoute } from './guard/token-route.js';
import { openSealer } from './keys/check-secret.js';
import { openKeys } from './keys/open-keys.js';
import { keyRoutes } from './keys/routes.js';
import { openMailer } from './mail/mailer.js';
import { Accounts, type AccountTools } from './people/accounts.js';
import { Approvals } from './people/approvals.js';
import { Factors } from './people/factors.js';
import { createProviders, type Providers } from './providers/registry.js';
import { Admission } from './sessions/admission.js';
import { BrowserBinding } from './sessions/browser-binding.js';
import { SessionCookies } from './sessions/cookies.js';
import type { Core } from './sessions/core.js';
import { Duties } from './sessions/duties.js';
import { Guesses } from './sessions/guesses.js';
import { Passwords } from './sessions/passwords.js';
import { SessionTokens } from './sessions/session-tokens.js';
import { Sessions } from './sessions/sessions.js';
import { REVOCATION_POLL_MS, SessionStanding } from './sessions/standing.js';
import { signInRoutes } from './sign-in/routes.js';
import { openStore } from './store/open.js';
import { TokenMinter } from './tokens/minter.js';
import { TokenVerifier } from './tokens/verifier.js';
import { Assets } from './web/assets.js';
import { AuditTrail, MAX_STORED_EVENTS } from './web/audit-trail.js';
import { Clients } from './web/clients.js';
import { healthRoutes } from './web/health.js';
import { createAudit, createLogger } from './web/logging.js';
import { registerPages } from './web/pages.js';
import { repeat } from './web/repeat.js';
import { ReturnPolicy } from './web/return-to.js';
import type { Runtime } from './web/runtime.js';
import { createServer } from './web/server.js';
import { Site } from './web/site.js';

const SWEEP_PAUSE_MS = 60_000;
const KEY_POLL_MS = 500;
const AUDIT_PAUSE_MS = 1000;

export interface AppOptions extends Partial<Runtime> {
  /** A line at the top of every page. */
  banner?: string;
  /** Passed from one app to the next across a reload. */
  streams?: OpenStreams;
}

interface Opened {
  core: Core;
  providers: Providers;
}

/** All but HTTP. The caller closes the core. */
export async function openCore(config: Config, options: AppOptions): Promise<Opened> {
  const { now = Date.now, fetch = globalThis.fetch, measurements } = options;
  const runtime: Runtime = { now, fetch, measurements, log: options.log ?? (await createLogger(config.log)) };
  const site = new Site(config.root_uri);
  const guardedHosts = config.guard?.routes.flatMap(({ host }) => host.filter((pattern) => pattern !== '*'));

  const store = await openStore(config);
  try {
    const trail = new AuditTrail(store, now, createAudit(runtime));
    const { audit } = trail;
    const sealer = await openSealer(config, store);
    const keys = await openKeys(config, { store, sealer, now, audit });
    const providers = await createProviders(config, runtime, store);
    const minter = new TokenMinter(config.jwt.issuer, keys, now);
    const standing = new SessionStanding(store, config.session.max_stale, now);
    const mailer = await openMailer(config, store, runtime);
    const tools: AccountTools = {
      store,
      sealer,
      now,
      audit,
      revoke: (selector, change) => standing.revoke(selector, change),
    };
    const accounts = new Accounts(tools, config);
    const core: Core = {
      ...runtime,
      config,
      site,
      store,
      sealer,
      keys,
      minter,
      audit,
      trail,
      standing,
      mailer,
      accounts,
      clients: new Clients(config.trusted_proxies, 'path' in config.listen),
      returns: new ReturnPolicy(site, config.session, guardedHosts),
      verifier: new TokenVerifier(config.jwt.issuer, keys, now),
      admission: new Admission(config),
      passwords: new Passwords(providers, new Guesses(config.sign_in.guesses, store, now)),
      sessions: new Sessions(config, store, sealer, now),
      sessionTokens: new SessionTokens(minter, store),
      cookies: new SessionCookies(config, site, now),
      binding: new BrowserBinding(
        site,
        [...providers.values()].some(({ flow }) => flow?.answersByPost),
      ),
      duties: new Duties(config, store, providers, standing),
      factors: new Factors(tools, config, site),
      approvals: new Approvals(tools, config, site, accounts, mailer),
      providerLabel: (name) => providers.get(name)?.label ?? name,
      async close() {
        await mailer?.drain();
        // The log has these events already.
        await trail.flush().catch(() => {});
        await store.close();
      },
    };
    if (sealer.isRotating) await core.factors.reseal();
    await core.standing.refresh();
    return { core, providers };
  } catch (error) {
    await store.close();
    throw error;
  }
}

export async function assembleApp(
  { core, providers }: Opened,
  options: AppOptions,
): Promise<FastifyInstance> {
  const { config, site, standing, store, keys, log } = core;
  const doors = config.guard && (await import('./guard/front-doors.js')).frontDoors(core, config.guard);
  const { key_registry } = config;
  const signer =
    config.signer && (await (await import('./signer/signer.js')).createSigner(core, config.signer));
  const streams = options.streams ?? new OpenStreams(log);
  const app = await createServer(site, core, doors?.rewriteUrl);
  app.decorate('signer', signer ?? null);
  const assets = new Assets(config, site);
  await registerPages(app, config, site, assets, options.banner);
  await app.register(
    async (routes) => {
      assets.addRoute(routes);
      healthRoutes(routes);
      keyRoutes(routes, keys);
      tokenRoute(routes, core);
      accountRoutes(routes, core);
      adminRoutes(routes, core);
      await routes.register(async (scope) => signInRoutes(scope, core, providers, assets));
      if (key_registry)
        await routes.register(async (scope) =>
          (await import('./key-registry/routes.js')).keyRegistryRoutes(scope, core, key_registry),
        );
      if (config.clients.length > 0)
        await (await import('./oauth-server/routes.js')).oauthRoutes(routes, core, providers);
    },
    { prefix: site.basePath },
  );
  await doors?.register(app, streams);
  app.decorate('listener', doors?.listener(app) ?? app.routing);

  const tasks = [
    repeat('following sign-outs', REVOCATION_POLL_MS, log, standing.refresh),
    repeat('sweeping expired rows', SWEEP_PAUSE_MS, log, async () => {
      await store.sweep(core.now());
      await store.auditEvents.keepNewest(MAX_STORED_EVENTS);
    }),
    repeat('storing audit events', AUDIT_PAUSE_MS, log, core.trail.flush),
    ...(keys.maintain ? [repeat('rotating keys', KEY_POLL_MS, log, keys.maintain)] : []),
    ...(options.streams ? [] : [streams]),
    ...(signer ? [signer] : []),
  ];
  app.addHook('onClose', async () => {
    await Promise.all(tasks.map((task) => task.stop()));
    await core.close();
  });
  await app.ready();
  streams.judgeBy(doors?.allows);
  return app;
}

/** What answers the app's requests on a server of one's own. For the guard it is quicker than `app.routing`. */
export function listenerOf(app: FastifyInstance): RequestListener {
  return app.getDecorator<RequestListener>('listener');
}

/** Builds the service, ready to answer but not listening. Closing it closes its store. */
export async function buildApp(config: Config, options: AppOptions = {}): Promise<FastifyInstance> {
  const opened = await openCore(config, options);
  try {
    return await assembleApp(opened, options);
  } catch (error) {
    await opened.core.close();
    throw error;
  }
}
