// A virtual call through a class that has no subclass in sight.
struct Curve { virtual float at(float x) const = 0; virtual void reset() {} };
struct Flat final : Curve { float at(float x) const override { return x; } };
struct Counting : Curve { mutable int calls; float at(float x) const override { calls++; return x; } };
struct Hook { virtual void call(int) {} };
#define F(name, type, ...) void name(float *x, int n, type &c) { _Pragma("omp parallel for") for (int i = 0; i < n; i++) { __VA_ARGS__; } }
F(leaf, const Flat, x[i] = c.at(x[i]))
F(leaf_racy, const Counting, x[i] = c.at(x[i]))
F(inherited, Counting, c.reset())
F(interface_unseen, Hook, c.call(i))
