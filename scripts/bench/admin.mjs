// The part of the benchmark that times the admin's list of people.
import { figure, median, printTable } from './report.mjs';
import { addUsers } from './seed.mjs';
import { signInWhile } from './sign-ins.mjs';

export async function admin(stage) {
  const count = 10 * stage.people;
  const broker = await stage.startBroker('admin', { rules: [{ add_roles: 'admin' }] });
  await addUsers(broker, count);
  const [{ cookie }] = await signInWhile(
    { ...broker, cookieName: 'broker_session' },
    (person) => person === 0,
  );
  const pages = {
    'the first page': ['', 'person0@'],
    'a search that finds one': [`person${count - 1}@`, `person${count - 1}@`],
    'a search for five words that finds no one': ['person example com 9 nobody', 'admin-empty'],
  };
  const rows = [];
  for (const [name, [q, expected]] of Object.entries(pages)) {
    const times = [];
    for (let round = 0; round < stage.rounds; round++) {
      const start = performance.now();
      const answer = await fetch(`${broker.url}/admin/people?${new URLSearchParams({ q })}`, {
        headers: { cookie },
      });
      const page = await answer.text();
      times.push(performance.now() - start);
      if (!answer.ok || !page.includes(expected))
        throw new Error(`${name} was answered ${answer.status}, without ${expected}`);
    }
    rows.push([name, `${figure(median(times))} ms`]);
  }
  await broker.program.stop();
  printTable(`/admin with ${figure(count)} people`, ['', 'takes'], rows);
}
