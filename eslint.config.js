import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Imports point one way. A folder may import from earlier rows only. */
const LAYERS = [
  ['base'],
  ['native'],
  ['media'],
  ['memory', 'v4l2'],
  ['capture', 'image', 'ipc'],
  ['codec'],
  ['record', 'net', 'vision'],
  ['pipeline', 'sources', 'markers', 'desktop'],
  ['nodes', 'selftest'],
  ['config'],
  ['daemon'],
  ['cli'],
];

/** These pack several statements or fields into one line, past the formatter. */
const PACKING = [
  { selector: 'SpreadElement > :matches(ObjectExpression, ArrayExpression)', message: 'Write the entries out.' },
  {
    selector: 'AssignmentExpression[left.type="ArrayPattern"][right.type="ArrayExpression"]',
    message: 'Write one assignment to a statement.',
  },
];
const PACKED_DECLARATION = {
  selector: 'VariableDeclarator[id.type="ArrayPattern"][init.type="ArrayExpression"]',
  message: 'Write one declaration to a statement.',
};

const layering = LAYERS.flatMap((row, index) =>
  row.map((folder) => {
    const forbidden = LAYERS.slice(index)
      .flat()
      .filter((other) => other !== folder);
    const regex = `^(\\.\\./)+(${[...forbidden.map((other) => `${other}/`), 'index\\.js'].join('|')})`;
    const message = `src/${folder} may import only from the layers below it.`;
    return {
      files: [`src/${folder}/**`],
      rules: {
        'no-restricted-imports': ['error', { patterns: [{ regex, message }] }],
        'no-restricted-syntax': [
          'error',
          ...PACKING,
          PACKED_DECLARATION,
          { selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\u002F')}/]`, message },
        ],
      },
    };
  }),
);

export default defineConfig(
  { ignores: ['dist', 'build', 'bench/out', 'test/released/interface'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { 'no-restricted-syntax': ['error', ...PACKING] } },
  {
    files: ['web/**', 'test/http/page*.test.js', 'test/http/browser.js', 'test/vision/site.system.test.js'],
    languageOptions: { globals: globals.browser },
  },
  {
    files: ['**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { project: ['tsconfig.json', 'tsconfig.tools.json'] } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowNullish: true, allowBoolean: true },
      ],
      // `return this.fail()` and `() => emit()` are the house style.
      '@typescript-eslint/no-confusing-void-expression': 'off',
      // It assumes that a field cannot change across an `await`.
      '@typescript-eslint/no-unnecessary-condition': 'off',
    },
  },
  layering,
);
