// The macros of a generated header that is missing stand in the heads of classes and their members.
class GRID_API Plane;

class GRID_API Plane final {
 public:
  Plane(float *cells, int width);
  GRID_INLINE Plane(const Plane &other) : cells(other.cells), width(other.width) {}
  GRID_INLINE ~Plane();
  operator float *();
  Plane from_row(int row) const;
  float *cells;
  int width;
};

struct GRID_ALIGNED(16) Pitch : Unit { int step; };
struct RGB { int red; };

GRID_INLINE Plane::Plane(float *cells, int width) : cells(cells), width(width) {}
GRID_INLINE Plane::~Plane() {}
GRID_INLINE Plane::operator float *() { return cells; }
GRID_INLINE Plane Plane::from_row(int row) const { return Plane(cells + row * width, width); }

void clear(const Plane &plane, int rows) {
  struct RGB black{0};
#pragma omp parallel for
  for (int row = 0; row < rows; row++) {
    float *line = plane.from_row(row);
    for (int x = 0; x < plane.width; x++) line[x] = black.red;
  }
}

void clear_halves(const Plane &plane, int rows) {
#pragma omp parallel for
  for (int row = 0; row < rows; row++) {
    float *line = plane.from_row(row / 2);
    line[0] = row;  // error[data-race]
  }
}
