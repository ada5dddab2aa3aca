import { checkChoice, checkList } from '../../base/check.js';
import { assertDefined } from '../../base/errors.js';
import { checkSize } from '../../media/description.js';
import { bind } from './binding.js';
import { byScore, type Candidate, findCandidates, locate } from './candidates.js';
import { ignoredClasses } from '../model/classes.js';
import { clash, faulty } from '../model/faults.js';
import type { Head } from './heads.js';
import { instanceMask, prototypesOf, segmentationOf } from './masks.js';
import { MAX_LABELS, type Model, type NmsMode, type TensorMetadata } from '../model/metadata.js';
import { checkShare, type NmsOptions, resolveNms, survivors } from './nms.js';
import { type DecodePlan, planFor } from './plan.js';
import { type Box, type Detection, type Results, WHOLE } from './results.js';
import { keypointsOf, orient } from './shapes.js';
import { MAX_TENSORS, type Tensor } from '../model/tensor.js';
import { Readings, typed, TensorValues } from './values.js';

const MASK_MODES = ['probability', 'binary', 'prototypes', 'none'] as const;
/** Coordinates above these are taken for pixels. A wild box does less harm where no mask is cut to it. */
const REACH = { masked: 2, plain: 16 };

export interface OutputDecoderOptions extends NmsOptions {
  /** The least score of a detection. The default is 0.5. */
  score?: number;
  /** Classes to leave out, by name or number. One that is called `background` always is. */
  ignore?: readonly (string | number)[];
  /**
   * Instance masks as bytes of `probability` (the default), as `binary` bytes of 0 and 255, or as `prototypes` to
   * evaluate at a higher resolution. `none` saves the work.
   */
  masks?: (typeof MASK_MODES)[number];
  /** The size of the model's input, for boxes in pixels where the metadata lacks it. */
  inputSize?: { width: number; height: number };
}

function checkNormalised({ geometry, boxes }: Head, found: readonly Box[], reach: number): void {
  if (!('normalized' in geometry && geometry.normalized)) return;
  const most = found.reduce((most, { xmax, ymax }) => Math.max(most, xmax, ymax), 0);
  if (most <= reach) return;
  const field = `${boxes[0]?.tensor.field.split('.')[0]}.normalized`;
  throw clash(`${field} is true`, `a box has the coordinate ${most.toPrecision(4)}`, 'Set it to false, for pixels.');
}

/** Turns a model's output tensors into detections and masks. */
export class OutputDecoder {
  /** The kind of decoder that the outputs imply, such as `YoloDet`. */
  readonly variant: string;
  /** The mode in use. It is `none`, whatever was asked, if the graph suppresses overlaps itself. */
  readonly nms: NmsMode;
  readonly #plan: DecodePlan;
  readonly #tensors: TensorMetadata[];
  readonly #readings = new Readings();
  readonly #settings: Required<NmsOptions>;
  readonly #score: number;
  readonly #ignored: ReadonlySet<number>;
  readonly #model: Model;
  readonly #masks: (typeof MASK_MODES)[number];
  readonly #inputSize: OutputDecoderOptions['inputSize'];

  constructor(model: Model, options: OutputDecoderOptions = {}) {
    const plan = planFor(model);
    const settings = resolveNms(options, model.nms);
    this.#plan = plan;
    this.#settings = plan.suppressed ? { ...settings, nms: 'none', preNmsTopK: 0 } : settings;
    this.#score = checkShare('score', options.score ?? 0.5);
    this.#ignored = ignoredClasses(checkList('ignore', options.ignore ?? [], 0, MAX_LABELS), model.labels);
    this.#model = model;
    this.#masks = checkChoice('masks', options.masks ?? 'probability', MASK_MODES);
    this.#inputSize = options.inputSize ?? model.input;
    if (this.#inputSize) checkSize(this.#inputSize.width, this.#inputSize.height);
    this.variant = plan.variant;
    this.nms = this.#settings.nms;
    for (const [tensor, { view, activation }] of plan.tensors)
      this.#readings.set(tensor, new TensorValues(view, activation));
    this.#tensors = [...plan.tensors.keys()];
  }

  /** The tensors may come in any order. The results share no memory with them. */
  decode(tensors: readonly Tensor[]): Results {
    const { heads, protos, segmentation, classifier } = this.#plan;
    const readings = this.#readings;
    const given = checkList('tensors', tensors, 1, MAX_TENSORS).map(typed);
    bind(this.#tensors, given).forEach((tensor, index) =>
      readings.get(assertDefined(this.#tensors[index]))?.load(tensor),
    );

    if (classifier) return { detections: this.#classify(readings.cell([classifier], 0)) };
    const candidates: Candidate[] = [];
    for (const head of heads) findCandidates(readings, head, this.#score, this.#ignored, candidates);
    const ranked = candidates.sort(byScore).slice(0, this.#settings.preNmsTopK || undefined);
    // Ultralytics does not clip its boxes, so one that fills the picture may be a little more than 1 wide.
    const isUltralytics = this.#model.metadata === 'ultralytics';
    const located = locate(readings, ranked, (head) => this.#sizeFor(head), isUltralytics ? REACH.masked : 1);
    const extrasOf = (index: number): number[] => {
      const { head, cell } = assertDefined(ranked[index]);
      return readings.cell(head.extras ?? [], cell);
    };
    const [head] = heads;
    if (head?.extras && !this.#model.keypoints) {
      return {
        detections: orient(
          located,
          located.flatMap((_, index) => extrasOf(index)),
          this.#sizeFor(head),
          this.#settings,
        ),
      };
    }
    const kept = survivors(located, this.#settings);
    if (head && this.#model.keypoints) {
      const [, depth] = this.#model.keypoints;
      const shares = 'normalized' in head.geometry && (head.geometry.normalized ?? isUltralytics);
      for (const index of kept)
        assertDefined(located[index]).keypoints = keypointsOf(extrasOf(index), depth, this.#sizeFor(head), shares);
    }
    const results: Results = { detections: kept.map((index) => assertDefined(located[index])) };
    if (heads[0]) checkNormalised(heads[0], results.detections, protos ? REACH.masked : REACH.plain);
    if (segmentation) results.segmentation = segmentationOf(readings.of(segmentation.view), segmentation);
    if (!protos || this.#masks === 'none') return results;
    const weights = kept.map((index) => {
      const { head, cell } = assertDefined(ranked[index]);
      return readings.cell(assertDefined(head.coefficients), cell);
    });
    const values = readings.of(protos);
    const binary = this.#masks === 'binary';
    if (this.#masks === 'prototypes') results.prototypes = prototypesOf(values, protos, weights);
    else
      results.masks = results.detections.map((box, i) =>
        instanceMask(values, protos, box, assertDefined(weights[i]), binary),
      );
    return results;
  }

  #classify(scores: readonly number[]): Detection[] {
    const all = scores.map((score, label) => ({ ...WHOLE, score: Math.fround(score), label }));
    const likely = all.filter(({ score, label }) => score >= Math.fround(this.#score) && !this.#ignored.has(label));
    return likely.sort((a, b) => b.score - a.score).slice(0, this.#settings.maxDet);
  }

  #sizeFor({ boxes }: Head): { width: number; height: number } {
    if (this.#inputSize) return this.#inputSize;
    throw faulty(`The boxes of ${boxes[0]?.tensor.field} are in pixels, but input.shape is missing. Add it.`);
  }
}
