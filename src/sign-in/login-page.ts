import type { FastifyReply } from 'fastify';
import type { Providers } from '../providers/registry.js';
import type { Assets } from '../web/assets.js';
import { sendPage } from '../web/pages.js';
import type { Site } from '../web/site.js';
import { nameOf } from './delivery.js';
import type { Intent, Target } from './intent.js';

interface Button {
  name: string;
  type: string;
  label: string;
  icon: string;
  logo: string | undefined;
}

export class LoginPage {
  readonly #buttons: Button[];

  constructor(
    private readonly site: Site,
    providers: Providers,
    assets: Assets,
  ) {
    this.#buttons = [...providers.values()].map(({ name, label, icon, settings: { type, logo } }) => ({
      name,
      type,
      label,
      icon,
      logo: logo && assets.image(`provider-${name}`, logo, ['providers', name, 'logo']),
    }));
  }

  send(reply: FastifyReply, intent: Intent, target: Target): Promise<FastifyReply> {
    const providers = this.#buttons.map((button) => ({
      ...button,
      href: this.site.url(`/login/${button.name}`, intent),
    }));
    const scripted = target.kind === 'page';
    return sendPage(reply, 'login', { providers, app: this.#appName(target), scripted }, { scripted });
  }

  #appName(target: Target): string | undefined {
    if (target.kind !== 'page') return target.kind === 'app' ? nameOf(target.destination) : undefined;
    const { host, origin } = new URL(target.url);
    return origin === this.site.origin ? undefined : host;
  }
}
