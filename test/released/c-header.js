// Has the C compiler compare a header with the recorded one, so layouts are judged for the machine that it runs on.
import { execFileSync, spawnSync } from 'node:child_process';

/** The header without its comments. */
export const stripHeader = (path) =>
  execFileSync('cc', ['-fpreprocessed', '-dD', '-E', '-P', '-w', path], { encoding: 'utf8' });

const claim = (condition, subject) => `_Static_assert(${condition}, "${subject} has changed");`;

function fieldsIn(body) {
  const declarations = body.split(';').slice(0, -1);
  return declarations.flatMap((text) => text.match(/(?<=\(\*)\w+/) ?? text.match(/\w+(?=(\[\w+\])?(,|$))/g));
}

function structClaims(name, body, recorded) {
  const old = `struct released_${name}`;
  const typeOf = (type, field) => `__typeof__(((${type}*)0)->${field})`;
  const fields = fieldsIn(body).map((field) => {
    const sameType = `__builtin_types_compatible_p(${typeOf(name, field)}, ${typeOf(old, field)})`;
    return claim(`${sameType} && offsetof(${name}, ${field}) == offsetof(${old}, ${field})`, `${name}.${field}`);
  });
  // A struct may grow at its end, unless it lies inside another.
  const embedded = new RegExp(`^ +${name} \\w`, 'm').test(recorded);
  return [`${old} {${body}};`, ...fields, claim(`sizeof(${name}) ${embedded ? '==' : '>='} sizeof(${old})`, name)];
}

function claimsOf(recorded) {
  const each = (pattern, make) => Array.from(recorded.matchAll(pattern), ([, ...groups]) => make(...groups)).flat();
  const constant = (name, value) => claim(`${name} == (${value})`, name);
  return [
    ...each(/^#define (?!FRAMEWIRE_VERSION)(\w+) (\(?-?\d+\)?)$/gm, constant),
    ...each(/^ +(FRAMEWIRE_\w+) = (.*),$/gm, constant),
    ...each(/^(?:typedef )?enum (\w+)/gm, (name) => claim(`sizeof(enum ${name}) == sizeof(int)`, name)),
    ...each(/^typedef struct (\w+) \{([^}]*)\}/gm, (name, body) => structClaims(name, body, recorded)),
    ...each(/^#define (\w+)_INIT /gm, (name) => `${name.toLowerCase()} initial_${name} = ${name}_INIT;`),
    // The first line needs today's declaration, and the second conflicts with one of another type.
    ...each(/^FRAMEWIRE_API ([^(]*?(\w+)\([^;]*;)/gm, (prototype, name) => [
      `__typeof__(${name})* has_${name};`,
      prototype,
    ]),
  ];
}

/** The compiler's errors about what `recorded`, a stripped header, has and the framewire.h in `folder` has not. */
export function lostFromHeader(recorded, folder) {
  const input = ['#include <framewire.h>', '#include <stddef.h>', ...claimsOf(recorded)].join('\n');
  const options = { input, encoding: 'utf8', env: { ...process.env, LC_ALL: 'C' } };
  const { status, stderr, error } = spawnSync('cc', ['-std=c11', '-fsyntax-only', `-I${folder}`, '-xc', '-'], options);
  if (error) throw error;
  return status === 0 ? [] : (stderr.match(/(?<=error: ).*/g) ?? [stderr]);
}
