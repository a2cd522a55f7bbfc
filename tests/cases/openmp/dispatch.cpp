// Virtual calls, `std::function`, and lambdas with state.
#include <functional>
#include <map>

struct Shape {
  virtual double area() const = 0;
  virtual void touch() {}
};
struct Square : Shape {
  double side;
  double area() const override { return side * side; }
};
struct Counted : Square {
  int touches;
  void touch() override { touches++; } // warning[data-race]
};

void areas(const Shape &shape, double *out, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) out[i] = shape.area(); // assumes: area has no overrides but those in sight
}

void any_class(Shape *shape, int n) {
#pragma omp parallel for
  for (int i = 0; i < n; i++) shape->touch();
}

void known_class(int n) {
  Square square;
  Shape &shape = square;
#pragma omp parallel for
  for (int i = 0; i < n; i++) shape.touch();
}

struct Plugin {
  virtual void run() {}
};

void no_override_in_sight(Plugin *plugin) {
#pragma omp parallel
  plugin->run(); // info[not-analyzed]: which override of `run`
}

void erased(double *out, int n) {
  int calls = 0;
  std::function<double(int)> pure = [n](int i) { return i * n; };
  std::function<double(int)> counting = [&calls](int) { return calls++; }; // error[data-race]
  auto stateful = [last = 0](int i) mutable { return last += i; };
#pragma omp parallel for
  for (int i = 0; i < n; i++) out[i] = pure(i);
#pragma omp parallel for
  for (int i = 0; i < n; i++) out[i] = counting(i);
#pragma omp parallel for firstprivate(stateful)
  for (int i = 0; i < n; i++) out[i] = stateful(i);
}

struct Tally {
  std::map<int, int> counts;
  double limit;
  void by_key(int n) {
#pragma omp parallel for
    for (int i = 0; i < n; i++) counts.at(i) = i;
#pragma omp parallel for
    for (int i = 0; i < n; i++) limit = i; // error[data-race]: `limit` is shared
  }
};

template <class Op> struct Apply {
  void all(int *p, int n) {
#pragma omp parallel for
    for (int i = 0; i < n; i++) p[i] = Op::of(i);
  }
};
struct Twice : Apply<Twice> {
  static int of(int i) { return 2 * i; }
};

struct Stepper {
  int step;
  Stepper() : step(1) {}
  explicit Stepper(int given) : step(given) {}
};
struct Walker : Stepper {
  typedef Stepper Super;
  explicit Walker(int given) : Super(given) {}
};

void base_by_its_alias(int *a) {
  Walker still(0), wide(2);
#pragma omp parallel for
  for (int i = 0; i < 64; i++) a[i * still.step] = i; // error[data-race]
#pragma omp parallel for
  for (int i = 0; i < 64; i++) a[i * wide.step] = a[i * wide.step + 1];
}

template <class... T> void pointer_pack(int *a, const T *...rest) {
#pragma omp parallel for
  for (int i = 0; i < 64; i++) a[i] = i;
}

void spare_parentheses(char *bytes) {
  float *all = (float (*))(bytes);
#pragma omp parallel for
  for (int i = 0; i < 64; i++) {
    float (*own);
    own = all + i;
    *own = i;
  }
}
