import type { UserRow } from '../store/schema.js';
import { writeCell, writeList } from './users-cells.js';
import { type ProviderOption, readUsers } from './users-context.js';

const COLUMNS: Record<string, (user: UserRow) => string | null> = {
  username: (user) => user.username,
  email: (user) => user.email,
  name: (user) => user.name,
  roles: (user) => writeList(JSON.parse(user.roles)),
  groups: (user) => writeList(JSON.parse(user.groups)),
  password_hash: (user) => user.password_hash,
  disabled: (user) => String(user.disabled_at !== null),
  id: (user) => user.id,
};

export async function exportUsers(file: string | undefined, options: ProviderOption): Promise<void> {
  const rows = (await readUsers(file, options)).map((user) =>
    Object.values(COLUMNS).map((read) => writeCell(read(user) ?? '')),
  );
  const text = [Object.keys(COLUMNS), ...rows].map((cells) => cells.join()).join('\n');
  // Without the mark, Excel takes UTF-8 for the system's code page.
  console.log(/\P{ASCII}/u.test(text) ? `\uFEFF${text}` : text);
}
