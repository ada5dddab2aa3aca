// Finds four-sided dark regions: a threshold by tiles, connected runs, and the corners of each region's convex hull.
#include "image/loops.h"
// loops.h has to come first.
#include <array>
#include <climits>

#include "markers/luma.h"
#include "markers/markers.h"

namespace framewire::markers {
namespace {

using image::In;
using image::Out;

// The largest regions are kept, so that a picture full of texture takes bounded time.
constexpr size_t kMaxQuads = 4096;

struct Settings {
  int decimate, tile, least_range, level;
  bool sharpen, invert, diagonal;
  float least_area, most_aspect, least_fill, most_fill, least_edge;
};

struct Run {
  int16_t from, to, y;
};

struct Point {
  float x, y;
};

// Twice the area of a triangle, positive if it goes clockwise on the screen.
float Turn(Point a, Point b, Point c) { return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x); }

KERNEL std::vector<uint8_t> Decimate(const Luma& luma, int factor) {
  const int width = luma.width / factor, height = luma.height / factor, across = width * factor;
  std::vector<uint8_t> result(static_cast<size_t>(width) * height), spare(luma.width);
  std::vector<uint16_t> columns(across);
  for (int y = 0; y < height; y++) {
    uint16_t* __restrict sums = columns.data();
    std::fill(columns.begin(), columns.end(), 0);
    for (int line = 0; line < factor; line++) {
      In row = luma.Row(y * factor + line, spare.data());
      for (int x = 0; x < across; x++) sums[x] = static_cast<uint16_t>(sums[x] + row[x]);
    }
    Out out = &result[static_cast<size_t>(y) * width];
    auto average = [&](auto size) {
      for (int x = 0; x < width; x++) {
        int sum = 0;
        for (int i = 0; i < size; i++) sum += sums[x * size + i];
        out[x] = static_cast<uint8_t>(sum / (size * size));
      }
    };
    if (!image::WithConstant<2, 3, 4>(factor, average)) average(factor);
  }
  return result;
}

// For each tile, the value that a dark pixel is below, or a light one above. Nothing passes that of a flat tile.
KERNEL std::vector<uint8_t> Thresholds(const Luma& luma, const Settings& how, int columns, int rows) {
  const int width = luma.width;
  std::vector<uint8_t> lows(static_cast<size_t>(columns) * rows), highs(lows.size()), result(lows.size());
  std::vector<uint8_t> least(width), most(width), spare(width);
  for (int row = 0; row < rows; row++) {
    Out low = least.data(), high = most.data();
    std::fill(least.begin(), least.end(), 255);
    std::fill(most.begin(), most.end(), 0);
    for (int y = row * how.tile; y < (row + 1) * how.tile; y++) {
      In pixels = luma.Row(y, spare.data());
      for (int x = 0; x < width; x++) low[x] = std::min(low[x], pixels[x]), high[x] = std::max(high[x], pixels[x]);
    }
    for (int column = 0; column < columns; column++) {
      uint8_t darkest = 255, lightest = 0;
      for (int x = column * how.tile; x < std::min(width, (column + 1) * how.tile); x++) {
        darkest = std::min(darkest, low[x]), lightest = std::max(lightest, high[x]);
      }
      lows[row * columns + column] = darkest, highs[row * columns + column] = lightest;
    }
  }
  for (int row = 0; row < rows; row++) {
    const int above = std::max(row - 1, 0) * columns, at = row * columns, below = std::min(row + 1, rows - 1) * columns;
    Out low = least.data(), high = most.data();
    for (int x = 0; x < columns; x++) {
      low[x] = std::min({lows[above + x], lows[at + x], lows[below + x]});
      high[x] = std::max({highs[above + x], highs[at + x], highs[below + x]});
    }
    for (int x = 0; x < columns; x++) {
      const int left = std::max(x - 1, 0), right = std::min(x + 1, columns - 1);
      const int darkest = std::min({low[left], low[x], low[right]});
      const int lightest = std::max({high[left], high[x], high[right]}), range = lightest - darkest;
      const int value = (how.invert ? 255 - lightest : darkest) + ((range * how.level + 128) >> 8);
      result[at + x] = static_cast<uint8_t>(range < how.least_range ? 0 : value);
    }
  }
  return result;
}

// The first and last pixels are never marked, so that every run has an end.
KERNEL void MarkRow(In above, In row, In below, In thresholds, Out marks, int width, bool sharpen, uint8_t invert) {
  if (!sharpen) {
    for (int x = 1; x < width - 1; x++) marks[x] = (row[x] ^ invert) < thresholds[x];
    return;
  }
  for (int x = 1; x < width - 1; x++) {
    const int16_t sharp = static_cast<int16_t>(5 * row[x] - row[x - 1] - row[x + 1] - above[x] - below[x]);
    marks[x] = (static_cast<uint8_t>(std::clamp<int16_t>(sharp, 0, 255)) ^ invert) < thresholds[x];
  }
}

// Runs of dark pixels in the order of the picture, each with the first run of its region.
struct Regions {
  std::vector<Run> runs;
  std::vector<uint32_t> parents;

  uint32_t Root(uint32_t run) {
    while (parents[run] != run) run = parents[run] = parents[parents[run]];
    return run;
  }

  // Packs 64 marks into a word at a time, and finds where they change. `edges` is room for a column of each change.
  void AddRow(const uint8_t* marks, int width, int y, int16_t* edges) {
    size_t count = 0;
    uint64_t before = 0;
    for (int x = 0; x < width; x += 64) {
      uint64_t bits = 0;
      // The product has the lowest bits of eight bytes side by side in its top byte.
      for (int i = 0; i < 8; i++) bits |= image::Load<uint64_t>(marks + x, i) * 0x0102040810204080 >> 56 << 8 * i;
      for (uint64_t changes = bits ^ (bits << 1 | before); changes; changes &= changes - 1)
        edges[count++] = static_cast<int16_t>(x + __builtin_ctzll(changes));
      before = bits >> 63;
    }
    for (size_t i = 0; i < count; i += 2) {
      parents.push_back(static_cast<uint32_t>(runs.size()));
      runs.push_back({edges[i], edges[i + 1], static_cast<int16_t>(y)});
    }
  }

  // Joins the last row, which starts at `lower`, to the one before it.
  void Join(uint32_t upper, uint32_t lower, int reach) {
    for (const uint32_t end = lower; upper < end && lower < runs.size();) {
      if (runs[upper].from < runs[lower].to + reach && runs[lower].from < runs[upper].to + reach) {
        const uint32_t one = Root(upper), other = Root(lower);
        parents[std::max(one, other)] = std::min(one, other);
      }
      (runs[upper].to < runs[lower].to ? upper : lower)++;
    }
  }
};

Regions Label(const Luma& luma, const Settings& how) {
  const int width = luma.width, columns = (width + how.tile - 1) / how.tile;
  const auto tiles = Thresholds(luma, how, columns, (luma.height + how.tile - 1) / how.tile);
  std::vector<uint8_t> thresholds(static_cast<size_t>(columns) * how.tile), marks(width + 64), spare(3 * width);
  std::vector<int16_t> edges(width);
  Regions regions;
  uint32_t upper = 0;
  for (int y = 0; y < luma.height; y++) {
    for (int column = 0; y % how.tile == 0 && column < columns; column++) {
      std::fill_n(&thresholds[column * how.tile], how.tile, tiles[y / how.tile * columns + column]);
    }
    const uint8_t* row = luma.Row(y, &spare[0]);
    MarkRow(how.sharpen ? luma.Row(y - 1, &spare[width]) : row, row,
            how.sharpen ? luma.Row(y + 1, &spare[2 * width]) : row, thresholds.data(), marks.data(), width, how.sharpen,
            how.invert ? 255 : 0);
    const auto lower = static_cast<uint32_t>(regions.runs.size());
    regions.AddRow(marks.data(), width, y, edges.data());
    regions.Join(upper, lower, how.diagonal);
    upper = lower;
  }
  return regions;
}

// `rows` are a region's extent in each of its rows. The hull goes clockwise, through the centres of pixels.
void HullOf(const Run* rows, int count, std::vector<Point>& hull) {
  hull.clear();
  size_t kept = 1;
  auto add = [&](int x, int y) {
    const Point point{static_cast<float>(x), static_cast<float>(y)};
    while (hull.size() > kept && Turn(hull[hull.size() - 2], hull.back(), point) <= 0) hull.pop_back();
    hull.push_back(point);
  };
  add(rows[0].from, rows[0].y);
  for (int i = 0; i < count; i++) add(rows[i].to - 1, rows[i].y);
  kept = hull.size();
  for (int i = count; i-- > 0;) add(rows[i].from, rows[i].y);
  hull.pop_back();
}

// Cuts the hull down to four sides. Each round drops the side whose neighbours, when extended to meet, add least area.
// That restores corners which blur has rounded. Returns the share of the result that the hull covers.
float ReduceToQuad(std::vector<Point>& hull) {
  auto area = [&] {
    float sum = 0;
    for (size_t i = 2; i < hull.size(); i++) sum += Turn(hull[0], hull[i - 1], hull[i]);
    return sum;
  };
  const float before = area();
  while (hull.size() > 4) {
    const size_t count = hull.size();
    size_t best = count;
    float least = INFINITY;
    Point meeting{};
    for (size_t i = 0, next = 1, after = 2, last = count - 1; i < count; last = i++) {
      const Point a = hull[last], b = hull[i], c = hull[next], d = hull[after];
      next = after, after = after + 1 == count ? 0 : after + 1;
      const float turn = (b.x - a.x) * (d.y - c.y) - (b.y - a.y) * (d.x - c.x);
      if (turn <= 0) continue;
      const float along = Turn(b, c, d) / turn;
      const Point point{b.x + along * (b.x - a.x), b.y + along * (b.y - a.y)};
      const float added = Turn(b, point, c);
      if (added < least) least = added, best = i, meeting = point;
    }
    if (best == count) return 0;
    hull[best] = meeting;
    hull.erase(hull.begin() + static_cast<ptrdiff_t>((best + 1) % count));
  }
  return hull.size() == 4 ? before / area() : 0;
}

struct Extent {
  int left = INT_MAX, right = 0, top = 0, bottom = 0, pixels = 0;
  // Where its rows start among those of all the regions that are kept.
  int rows = -1;
};

bool Plausible(const Extent& box, const Settings& how) {
  const auto width = static_cast<float>(box.right - box.left), height = static_cast<float>(box.bottom - box.top + 1);
  const float fill = static_cast<float>(box.pixels) / (width * height);
  return width * height >= how.least_area && std::min(width, height) >= how.least_edge &&
         std::max(width, height) <= how.most_aspect * std::min(width, height) && fill <= how.most_fill &&
         // Of a large tag only the edges are marked, as the rest is flat.
         (fill >= how.least_fill || static_cast<float>(box.pixels) >= 3 * (width + height));
}

std::vector<float> Quads(const Luma& luma, const Settings& how) {
  auto [runs, labels] = Label(luma, how);
  // A run's parent comes before it, so it has its label already.
  std::vector<Extent> extents;
  for (uint32_t i = 0; i < runs.size(); i++) {
    const bool first = labels[i] == i;
    labels[i] = first ? static_cast<uint32_t>(extents.size()) : labels[labels[i]];
    if (first) extents.emplace_back().top = runs[i].y;
    Extent& box = extents[labels[i]];
    box.left = std::min<int>(box.left, runs[i].from), box.right = std::max<int>(box.right, runs[i].to);
    box.bottom = runs[i].y, box.pixels += runs[i].to - runs[i].from;
  }
  int total = 0;
  for (Extent& box : extents) {
    if (Plausible(box, how)) box.rows = total, total += box.bottom - box.top + 1;
  }
  std::vector<Run> rows(total, Run{-1, 0, 0});
  for (uint32_t i = 0; i < runs.size(); i++) {
    const Extent& box = extents[labels[i]];
    if (box.rows < 0) continue;
    Run& row = rows[box.rows + runs[i].y - box.top];
    row = {row.from < 0 ? runs[i].from : row.from, runs[i].to, runs[i].y};
  }

  std::vector<std::pair<float, std::array<Point, 4>>> found;
  std::vector<Point> hull;
  for (const Extent& box : extents) {
    if (box.rows < 0) continue;
    HullOf(&rows[box.rows], box.bottom - box.top + 1, hull);
    // A disc covers 0.785 of the square around it.
    if (ReduceToQuad(hull) < 0.82f) continue;
    bool long_enough = true;
    for (size_t i = 0; i < 4; i++) {
      const float x = hull[i].x - hull[(i + 1) % 4].x, y = hull[i].y - hull[(i + 1) % 4].y;
      long_enough &= x * x + y * y >= (how.least_edge - 1) * (how.least_edge - 1);
    }
    const float area = Turn(hull[0], hull[1], hull[2]) + Turn(hull[0], hull[2], hull[3]);
    if (long_enough) found.push_back({area, {hull[0], hull[1], hull[2], hull[3]}});
  }
  std::stable_sort(found.begin(), found.end(), [](auto& one, auto& other) { return one.first > other.first; });
  found.resize(std::min(found.size(), kMaxQuads));
  std::vector<float> result;
  const auto scale = static_cast<float>(how.decimate);
  for (auto& [area, corners] : found) {
    for (Point p : corners) result.insert(result.end(), {(p.x + 0.5f) * scale - 0.5f, (p.y + 0.5f) * scale - 0.5f});
  }
  return result;
}

Napi::Value FindQuads(Info info) {
  const Luma luma(info[0]);
  auto given = info[1].As<Napi::Object>();
  auto whole = [&](const char* name, int least, int most) { return std::clamp(Int(given.Get(name)), least, most); };
  auto number = [&](const char* name) { return Float(given.Get(name)); };
  const Settings how{whole("decimate", 1, 8),     whole("tile", 2, 256),
                     whole("leastRange", 1, 255), static_cast<int>(256 * std::clamp(number("level"), 0.f, 1.f)),
                     Bool(given.Get("sharpen")),  Bool(given.Get("invert")),
                     Bool(given.Get("diagonal")), number("leastArea"),
                     number("mostAspect"),        number("leastFill"),
                     number("mostFill"),          std::max(2.f, number("leastEdge"))};
  const int width = luma.width / how.decimate, height = luma.height / how.decimate;
  if (std::min(width, height) < 4) return ToArray<float>(info.Env(), {});
  if (how.decimate == 1) return ToArray(info.Env(), Quads(luma, how));
  const auto small = Decimate(luma, how.decimate);
  return ToArray(info.Env(), Quads(Luma(small.data(), width, height), how));
}

}  // namespace

void InitQuads(Napi::Env env, Napi::Object exports) { exports.Set("findQuads", Napi::Function::New<FindQuads>(env)); }

}  // namespace framewire::markers
