// Linear least squares, by the normal equations. A square matrix is a flat array, by rows.

export interface Cholesky {
  /** For the matrix L * Lᵀ, solves L * x = right. If that is a covariance, it turns errors into ones of variance 1. */
  readonly whiten: (right: ArrayLike<number>) => number[];
  readonly solve: (right: ArrayLike<number>) => number[];
}

/** Factors a symmetric matrix. Undefined unless it is positive definite. */
export function choleskyOf(matrix: ArrayLike<number>, size: number, stride = size): Cholesky | undefined {
  // Filled with 0, the array would be copied at its first fraction. Only its lower half is ever read.
  const lower = new Array<number>(size * size).fill(NaN);
  for (let row = 0; row < size; row++) {
    for (let column = 0; column <= row; column++) {
      const given = matrix[row * stride + column] ?? 0;
      let sum = given;
      for (let i = 0; i < column; i++) sum -= (lower[row * size + i] ?? 0) * (lower[column * size + i] ?? 0);
      if (row === column && !(sum > 1e-14 * given && given > 0)) return undefined;
      lower[row * size + column] = row === column ? Math.sqrt(sum) : sum / (lower[column * size + column] ?? 1);
    }
  }
  const whiten = (right: ArrayLike<number>): number[] => {
    const result: number[] = [];
    for (let row = 0; row < size; row++) {
      let sum = right[row] ?? 0;
      for (let i = 0; i < row; i++) sum -= (lower[row * size + i] ?? 0) * (result[i] ?? 0);
      result.push(sum / (lower[row * size + row] ?? 1));
    }
    return result;
  };
  const solve = (right: ArrayLike<number>): number[] => {
    const result = whiten(right);
    for (let row = size - 1; row >= 0; row--) {
      let sum = result[row] ?? 0;
      for (let i = row + 1; i < size; i++) sum -= (lower[i * size + row] ?? 0) * (result[i] ?? 0);
      result[row] = sum / (lower[row * size + row] ?? 1);
    }
    return result;
  };
  return { whiten, solve };
}

/** The rows of a symmetric, positive definite matrix's inverse. */
export function inverseOf(matrix: ArrayLike<number>, size: number, stride = size): number[][] | undefined {
  const solve = choleskyOf(matrix, size, stride)?.solve;
  return solve && Array.from({ length: size }, (_, row) => solve(new Array<number>(size).fill(0).with(row, 1)));
}

export function inner(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let sum = 0;
  for (let i = 0; i < a.length; i++) sum += (a[i] ?? 0) * (b[i] ?? 0);
  return sum;
}

/** Gathers equations, and finds the unknowns that fit them best. */
export class LinearFit {
  readonly #size: number;
  readonly #normal: number[];
  readonly #right: number[];

  constructor(unknowns: number) {
    this.#size = unknowns;
    this.#normal = new Array<number>(unknowns * unknowns).fill(0);
    this.#right = new Array<number>(unknowns).fill(0);
  }

  /** Says that the unknowns, times `terms`, add up to `value`. */
  add(terms: readonly number[], value: number, weight = 1): void {
    const normal = this.#normal;
    for (let row = 0; row < this.#size; row++) {
      const term = weight * (terms[row] ?? 0);
      const start = row * this.#size;
      this.#right[row] = (this.#right[row] ?? 0) + term * value;
      for (let i = 0; i <= row; i++) normal[start + i] = (normal[start + i] ?? 0) + term * (terms[i] ?? 0);
    }
  }

  /** Undefined if the equations do not determine them. */
  solve(): number[] | undefined {
    return choleskyOf(this.#normal, this.#size)?.solve(this.#right);
  }
}
