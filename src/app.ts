import type { FastifyInstance } from 'fastify';
import { accountRoutes } from './account/routes.js';
import type { Config } from './config/load.js';
import { tokenRoute } from './guard/token-route.js';
import { openSealer } from './keys/check-secret.js';
import type { KeyRing } from './keys/key-ring.js';
import { openKeys } from './keys/open-keys.js';
import { keyRoutes } from './keys/routes.js';
import { createProviders, type Providers } from './providers/registry.js';
import { Admission } from './sessions/admission.js';
import { SessionCookies } from './sessions/cookies.js';
import type { Core } from './sessions/core.js';
import { SessionTokens } from './sessions/session-tokens.js';
import { Sessions } from './sessions/sessions.js';
import { REVOCATION_POLL_MS, SessionStanding } from './sessions/standing.js';
import { signInRoutes } from './sign-in/routes.js';
import { openStore } from './store/open.js';
import type { Store } from './store/store.js';
import { TokenMinter } from './tokens/minter.js';
import { TokenVerifier } from './tokens/verifier.js';
import { Assets } from './web/assets.js';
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

export interface AppOptions extends Partial<Runtime> {
  /** A line at the top of every page. */
  banner?: string;
}

interface Parts {
  runtime: Runtime;
  store: Store;
  sealer: Core['sealer'];
  keys: KeyRing;
  providers: Providers;
}

function assembleCore(config: Config, { runtime, store, sealer, keys, providers }: Parts): Core {
  const { now } = runtime;
  const site = new Site(config.root_uri);
  return {
    ...runtime,
    config,
    site,
    store,
    sealer,
    audit: createAudit(runtime),
    clients: new Clients(config.trusted_proxies, 'path' in config.listen),
    returns: new ReturnPolicy(site, config.session),
    verifier: new TokenVerifier(config.jwt.issuer, keys, now),
    admission: new Admission(config),
    sessions: new Sessions(config, store, sealer, now),
    sessionTokens: new SessionTokens(new TokenMinter(config.jwt.issuer, keys, now), store),
    standing: new SessionStanding(store, config.session.max_stale, now),
    cookies: new SessionCookies(config, site, now),
    providerLabel: (name) => providers.get(name)?.label ?? name,
  };
}

async function assembleApp(
  config: Config,
  parts: Parts,
  banner: string | undefined,
): Promise<FastifyInstance> {
  const core = assembleCore(config, parts);
  const { site, standing, store, log } = core;
  const app = await createServer(site, core);
  const assets = new Assets(config, site);
  await registerPages(app, config, site, assets, banner);
  await app.register(
    async (routes) => {
      assets.addRoute(routes);
      healthRoutes(routes);
      keyRoutes(routes, parts.keys);
      tokenRoute(routes, core);
      accountRoutes(routes, core);
      await routes.register(async (scope) => signInRoutes(scope, core, parts.providers, assets));
    },
    { prefix: site.basePath },
  );

  await standing.refresh();
  const tasks = [
    repeat('following sign-outs', REVOCATION_POLL_MS, log, standing.refresh),
    repeat('sweeping expired rows', SWEEP_PAUSE_MS, log, () => store.sweep(core.now())),
    ...(parts.keys.maintain ? [repeat('rotating keys', KEY_POLL_MS, log, parts.keys.maintain)] : []),
  ];
  app.addHook('onClose', async () => {
    await Promise.all(tasks.map((task) => task.stop()));
    await store.close();
  });
  await app.ready();
  return app;
}

/** Builds the service, ready to answer but not listening. Closing it closes its store. */
export async function buildApp(config: Config, options: AppOptions = {}): Promise<FastifyInstance> {
  const { banner, now = Date.now, fetch = globalThis.fetch, measurements } = options;
  const runtime: Runtime = { now, fetch, measurements, log: options.log ?? (await createLogger(config.log)) };
  const providers = await createProviders(config, runtime);

  const store = await openStore(config);
  try {
    const sealer = await openSealer(config, store);
    const keys = await openKeys(config, { store, sealer, now, audit: createAudit(runtime) });
    return await assembleApp(config, { runtime, store, sealer, keys, providers }, banner);
  } catch (error) {
    await store.close();
    throw error;
  }
}
