import type { FastifyInstance } from 'fastify';
import type { Config } from '../config/load.js';
import { Assets } from '../web/assets.js';
import { registerPages } from '../web/pages.js';
import type { Runtime } from '../web/runtime.js';
import { createServer } from '../web/server.js';
import { Site } from '../web/site.js';

export const BANNER = 'Demo: the accounts are made up, and the key and store are thrown away on exit.';

/** A small site in the broker's look. */
export async function demoSite(
  title: string,
  url: string,
  config: Config,
  runtime: Runtime,
): Promise<FastifyInstance> {
  const site = new Site(url);
  const app = await createServer(site, runtime);
  const assets = new Assets(config, site);
  await registerPages(app, { ...config, ui: { links: [], title } }, site, assets, BANNER);
  assets.addRoute(app);
  return app;
}
