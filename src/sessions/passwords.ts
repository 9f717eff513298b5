import { setTimeout as sleep } from 'node:timers/promises';
import type { Candidate } from '../providers/directory.js';
import { toIdentity } from '../providers/identity.js';
import { providerRefusal } from '../providers/refusals.js';
import {
  type ConfiguredProvider,
  type Providers,
  type ProviderWith,
  providersWith,
} from '../providers/registry.js';
import type { Identity } from '../tokens/identity.js';
import { Gate } from '../web/gate.js';
import { Refusal } from '../web/refusal.js';
import { Unavailable } from '../web/watched-file.js';
import { accountKey, type Budget, type Guesses } from './guesses.js';

export const MAX_USERNAME_LENGTH = 256;
export const MAX_PASSWORD_LENGTH = 4096;
/** A wrong password takes at least this long, which covers what a back end does only for real accounts. */
export const WRONG_PASSWORD_MS = 300;
/** Below the default budget of an account, so that its right passwords, sent together, do not overdraw it. */
const CHECKS_AT_ONCE = 8;
const MAX_WAITING = 200;

export interface Guess {
  username: string;
  password: string;
  address: string | undefined;
  /** The browser's id, if it has signed in to this account before. */
  browserOf?(account: string): string | undefined;
}

export interface Proof {
  identity: Identity;
  account: string;
  stillValid: Candidate['stillValid'];
}

/** What a guess has cost its address, which pays once however many directories are asked. */
interface Tab {
  paid: Budget[];
  wrong: boolean;
}

/** Checks passwords and delegated credentials, within the budgets for guessing. */
export class Passwords {
  readonly directories: readonly ProviderWith<'directory'>[];
  readonly delegates: readonly ProviderWith<'delegate'>[];
  /** One each, so that a back end which hangs holds up only its own people. */
  readonly #gates: ReadonlyMap<string, Gate>;

  constructor(
    providers: Providers,
    private readonly guesses: Guesses,
  ) {
    this.directories = providersWith(providers, 'directory');
    this.delegates = providersWith(providers, 'delegate');
    this.#gates = new Map([...providers.keys()].map((name) => [name, new Gate(CHECKS_AT_ONCE, MAX_WAITING)]));
  }

  /** Asks the directories in turn. Undefined only when all of them said "wrong": one that could not say is an error. */
  async check(directories: readonly ProviderWith<'directory'>[], guess: Guess): Promise<Proof | undefined> {
    const startedAt = performance.now();
    const { username, password } = guess;
    // An empty password is an anonymous bind to LDAP, and C libraries end a text at NUL.
    const plausible =
      /^[^\p{Cc}\p{Cs}]+$/u.test(username) &&
      username.length <= MAX_USERNAME_LENGTH &&
      /^[^\0]+$/.test(password) &&
      password.length <= MAX_PASSWORD_LENGTH;
    const tab: Tab = { paid: [], wrong: false };
    let proof: Proof | undefined;
    let fault: unknown;
    for (const provider of plausible ? directories : []) {
      try {
        proof = await this.#inTurn(provider, () => this.#try(provider, guess, tab));
        if (proof) break;
      } catch (error) {
        fault ??= error;
      }
    }
    if (proof || !tab.wrong) await this.guesses.refund(tab.paid);
    if (proof) return proof;
    await sleep(Math.max(0, WRONG_PASSWORD_MS - (performance.now() - startedAt)));
    if (fault) throw fault;
    return undefined;
  }

  /** A token or a cookie cannot be guessed, so it has no budget. */
  delegate(provider: ProviderWith<'delegate'>, secret: string): Promise<Identity | undefined> {
    return this.#inTurn(provider, async () => {
      const profile = await provider.delegate.identify(secret);
      return profile && toIdentity(provider.settings, profile);
    });
  }

  async #try(
    { name, settings, directory }: ProviderWith<'directory'>,
    guess: Guess,
    tab: Tab,
  ): Promise<Proof | undefined> {
    const candidate = await directory.lookUp(guess.username);
    const account = accountKey(name, candidate.account);
    const browser = guess.browserOf?.(account);
    // A stranger may share the owner's address, too.
    if (browser === undefined && tab.paid.length === 0) {
      const budgets = this.guesses.ofAddress(guess.address);
      await this.guesses.pay(budgets);
      tab.paid = budgets;
    }
    const budgets = this.guesses.ofAccount(account, browser);
    await this.guesses.pay(budgets);

    let wrong = false;
    try {
      const profile = await candidate.tryPassword(guess.password);
      wrong = !profile;
      return (
        profile && {
          identity: { ...toIdentity(settings, profile), amr: ['pwd'] },
          account,
          stillValid: candidate.stillValid,
        }
      );
    } finally {
      if (wrong) tab.wrong = true;
      else await this.guesses.refund(budgets);
    }
  }

  async #inTurn<Result>(provider: ConfiguredProvider, task: () => Promise<Result>): Promise<Result> {
    try {
      return await (this.#gates.get(provider.name) as Gate).pass(task);
    } catch (error) {
      const isOurs = error instanceof Refusal || error instanceof Unavailable;
      throw isOurs ? error : providerRefusal(provider, error);
    }
  }
}
