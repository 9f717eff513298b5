import view from '@fastify/view';
import type { FastifyInstance, FastifyReply } from 'fastify';
import type { Config } from '../config/load.js';
import { type Assets, icon } from './assets.js';
import type { Site } from './site.js';
import { BUNDLED_VIEWS, loadTemplates } from './templates.js';

const POLICY = [
  "default-src 'none'",
  "style-src 'self'",
  "img-src 'self' data:",
  "font-src 'self' data:",
  "base-uri 'none'",
  "frame-ancestors 'none'",
];

export interface PageOptions {
  /** Its form posts to the broker, whose cross-site check needs the Origin that `no-referrer` would blank. */
  postsBack?: boolean;
  /** Its form ends at an app. Browsers hold every redirect after it to `form-action`, so there is none. */
  leaves?: boolean;
  scripted?: boolean;
}

export async function registerPages(
  app: FastifyInstance,
  config: Config,
  site: Site,
  assets: Assets,
  banner: string | undefined,
): Promise<void> {
  const { title = 'jwt-broker', logo, css } = config.ui;
  await app.register(view, {
    engine: { eta: loadTemplates(config) },
    root: BUNDLED_VIEWS,
    production: true,
    defaultContext: {
      icon,
      site: {
        title,
        root: site.root,
        banner,
        logo: logo ? assets.image('logo', logo, ['ui', 'logo']) : assets.bundled('logo.svg'),
        stylesheets: [assets.bundled('broker.css'), ...(css ? [assets.stylesheet(css, ['ui', 'css'])] : [])],
        script: assets.bundled('broker.js'),
      },
    },
  });
}

export async function sendPage(
  reply: FastifyReply,
  template: string,
  data: object,
  { postsBack, leaves, scripted }: PageOptions = {},
): Promise<FastifyReply> {
  const html = await reply.viewAsync(template, data);
  const policy = [
    ...POLICY,
    ...(leaves ? [] : ["form-action 'self'"]),
    ...(scripted ? ["script-src 'self'"] : []),
  ];
  if (postsBack) reply.header('referrer-policy', 'same-origin');
  return reply
    .header('content-security-policy', policy.join('; '))
    .header('x-frame-options', 'DENY')
    .type('text/html; charset=utf-8')
    .send(html);
}
