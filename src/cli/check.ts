import type { Command } from 'commander';
import { printable } from '../base/text.js';
import type { Reporter } from '../base/reporter.js';
import type { Folders } from '../nodes/toolkit/places.js';
import type { Plan, PlannedNode } from '../config/plan.js';
import { keepNotes } from '../config/keep-notes.js';
import { Option } from './commander.js';
import { runCommand } from './context.js';
import { printedNodes } from './printed-nodes.js';
import { asTree, wrap } from './render.js';
import { addConfigFlags } from './run.js';

const DIAGRAMS = { dot, mermaid };

function edges({ nodes }: Plan): { from: string; to: string; label: string }[] {
  const gives = new Map(nodes.map((node) => [node.id, node.gives ?? '']));
  return nodes.flatMap(({ id, inputs }) => inputs.map((from) => ({ from, to: id, label: gives.get(from) ?? '' })));
}

// Names of nodes and formats hold nothing that either language would have to escape.
function dot(plan: Plan): string {
  const boxes = plan.nodes.map(({ id, config }) => `  "${id}" [label="${id}\\n${config.type}"];`);
  const arrows = edges(plan).map(({ from, to, label }) => `  "${from}" -> "${to}" [label="${label}"];`);
  return ['digraph framewire {', '  rankdir=LR;', '  node [shape=box];', ...boxes, ...arrows, '}'].join('\n');
}

function mermaid(plan: Plan): string {
  // A name such as "end" is a word of Mermaid's own.
  const nameOf = (id: string): string => `n${plan.nodes.findIndex((node) => node.id === id)}`;
  const boxes = plan.nodes.map(({ id, config }) => `  ${nameOf(id)}["${id} (${config.type})"]`);
  const arrows = edges(plan).map(({ from, to, label }) => `  ${nameOf(from)} -->|"${label}"| ${nameOf(to)}`);
  return ['flowchart LR', ...boxes, ...arrows].join('\n');
}

function settingsOf({ config }: PlannedNode): string[] {
  return Object.entries(config)
    .filter(([key, value]) => key !== 'type' && key !== 'input' && value !== undefined)
    .map(([key, value]) => printable(`${key}=${typeof value === 'string' ? value : JSON.stringify(value)}`));
}

function text({ nodes, control }: Plan): string {
  const rows = asTree(nodes, ({ inputs }) => inputs[0]).flatMap(({ item, branch, below }) => [
    `${branch}${item.id} (${item.config.type})${item.gives ? ` gives ${item.gives}` : ''}`,
    wrap(settingsOf(item), below),
  ]);
  const notes = [...keepNotes(nodes), printable(`Control: ${control.config.path}`)];
  return [...rows.filter((row) => row !== ''), '', ...notes].join('\n');
}

/** A configuration that means the same wherever it is kept. */
function json(plan: Plan, log: Reporter): string {
  return JSON.stringify({ control: plan.control.config, nodes: printedNodes(plan, log) });
}

export function addCheck(program: Command): void {
  const command = program.command('check').description('check a configuration, and print the graph that it describes');
  const diagram = new Option('--diagram [language]', 'print it as a diagram')
    .choices(Object.keys(DIAGRAMS))
    .preset('dot');
  addConfigFlags(command)
    .addOption(diagram)
    .action((config: string, { diagram: language, ...folders }: Folders & { diagram?: keyof typeof DIAGRAMS }) =>
      runCommand(command, async ({ terminal, quiet, ...flags }) => {
        const plan = await (await import('../config/plan.js')).makePlan(config, folders, { verify: 'secrets' });
        for (const warning of plan.warnings) terminal.log.warn(warning);
        if (language) terminal.print(DIAGRAMS[language](plan));
        else if (flags.json) terminal.print(json(plan, terminal.log));
        else if (!quiet) terminal.print(text(plan));
      }),
    );
}
