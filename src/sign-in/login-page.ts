import type { FastifyReply } from 'fastify';
import { type Providers, providersWith } from '../providers/registry.js';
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

/** For a form that is shown again. */
export interface Typed {
  problem?: string;
  username?: string;
  provider?: string;
}

export class LoginPage {
  readonly #buttons: Button[];
  readonly #directories: { name: string; label: string }[];

  constructor(
    private readonly site: Site,
    providers: Providers,
    assets: Assets,
  ) {
    this.#directories = providersWith(providers, 'directory').map(({ name, label }) => ({ name, label }));
    this.#buttons = providersWith(providers, 'flow').map(
      ({ name, label, icon, settings: { type, logo } }) => ({
        name,
        type,
        label,
        icon,
        logo: logo && assets.image(`provider-${name}`, logo, ['providers', name, 'logo']),
      }),
    );
  }

  send(reply: FastifyReply, intent: Intent, target: Target, typed: Typed = {}): Promise<FastifyReply> {
    const providers = this.#buttons.map((button) => ({
      ...button,
      href: this.site.url(`/login/${button.name}`, intent),
    }));
    const scripted = target.kind === 'page';
    const hasForm = this.#directories.length > 0;
    const form = hasForm
      ? { ...typed, action: this.site.url('/login', intent), directories: this.#directories }
      : undefined;
    return sendPage(
      reply,
      'login',
      { providers, form, app: this.#appName(target), scripted },
      { scripted, postsBack: hasForm, leaves: hasForm },
    );
  }

  #appName(target: Target): string | undefined {
    if (target.kind !== 'page') return target.kind === 'app' ? nameOf(target.destination) : undefined;
    const { host, origin } = new URL(target.url);
    return origin === this.site.origin ? undefined : host;
  }
}
