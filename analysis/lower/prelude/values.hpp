// The standard library's small classes of values, and its traits. See std.hpp.

namespace std {
namespace __ldls_by_name {

#define LDLS_TRAIT(name)                                                                          \
  template <class T> struct name : false_type {};                                                 \
  template <class T> struct name<const T> : name<T> {};                                           \
  template <class T> constexpr bool name##_v = name<T>::value;
#define LDLS_HAS(name, type) template <> struct name<type> : true_type {};
#define LDLS_HAS_BOTH(name, type) LDLS_HAS(name, signed type) LDLS_HAS(name, unsigned type)
LDLS_TRAIT(is_floating_point) LDLS_HAS(is_floating_point, float) LDLS_HAS(is_floating_point, double) LDLS_HAS(is_floating_point, long double)
LDLS_TRAIT(is_integral) LDLS_HAS(is_integral, bool)
LDLS_HAS_BOTH(is_integral, char) LDLS_HAS_BOTH(is_integral, short) LDLS_HAS_BOTH(is_integral, int) LDLS_HAS_BOTH(is_integral, long)

template <unsigned long N, unsigned long Align = 16> struct aligned_storage { struct type { char bytes[N]; }; };
template <unsigned long N, unsigned long Align = 16> using aligned_storage_t = typename aligned_storage<N, Align>::type;

template <class T> struct initializer_list : vector<T> {};

// A longer one is a class that is not seen.
struct __ldls_absent {};
template <class A, class B, class C, class D, class E> struct __ldls_tuple { A first; B second; C third; D fourth; E fifth; };
template <class A, class B = __ldls_absent, class C = __ldls_absent, class D = __ldls_absent, class E = __ldls_absent,
          class F = __ldls_absent>
using tuple = conditional_t<is_same_v<F, __ldls_absent>, __ldls_tuple<A, B, C, D, E>, long_tuple>;
template <class A, class B> tuple<A, B> make_tuple(A a, B b) { return {a, b}; }
template <class A, class B, class C> tuple<A, B, C> make_tuple(A a, B b, C c) { return {a, b, c}; }
template <class A, class B, class C, class D> tuple<A, B, C, D> make_tuple(A a, B b, C c, D d) { return {a, b, c, d}; }
template <class A, class B, class C, class D, class E> tuple<A, B, C, D, E> make_tuple(A a, B b, C c, D d, E e) { return {a, b, c, d, e}; }
template <int N, class T> auto &get(T &&whole) {
  if (!__ldls_is_class<T>()) __ldls_not_understood();
  if constexpr (N == 0) return whole.first;
  else if constexpr (N == 1) return whole.second;
  else if constexpr (N == 2) return whole.third;
  else if constexpr (N == 3) return whole.fourth;
  else return whole.fifth;
}
template <int N, class T, unsigned long M> T &get(array<T, M> &whole) { return whole.items[N]; }

struct __ldls_ignored { template <class V> void operator=(const V &) const {} };
const __ldls_ignored ignore = {};
template <class A, class B, class C = const __ldls_ignored, class D = const __ldls_ignored> struct __ldls_tied {
  A *a; B *b; C *c; D *d;
  template <class T> void operator=(const T &whole) const {
    *a = get<0>(whole);
    *b = get<1>(whole);
    if constexpr (!is_same_v<C, const __ldls_ignored>) *c = get<2>(whole);
    if constexpr (!is_same_v<D, const __ldls_ignored>) *d = get<3>(whole);
  }
  void __ldls_read_contents() const { __ldls_may_call<A, B, C, D>(); __ldls_use(*a, *b, *c, *d); }
};
template <class A, class B> __ldls_tied<A, B> tie(A &a, B &b) { return {&a, &b, &ignore, &ignore}; }
template <class A, class B, class C> __ldls_tied<A, B, C> tie(A &a, B &b, C &c) { return {&a, &b, &c, &ignore}; }
template <class A, class B, class C, class D> __ldls_tied<A, B, C, D> tie(A &a, B &b, C &c, D &d) { return {&a, &b, &c, &d}; }

struct nullopt_t {};
const nullopt_t nullopt = {};
template <class T> struct optional {
  bool is_set;
  union { T held; };
  optional() : is_set(false) {}
  optional(const nullopt_t &) : is_set(false) {}
  optional(const T &value) : is_set(true), held(value) {}
  optional(const optional &other) : is_set(other.is_set), held(other.held) {}
  void operator=(const nullopt_t &) { reset(); }
  void operator=(const T &value) { held = value; is_set = true; }
  void operator=(const optional &other) { held = other.held; is_set = other.is_set; }
  void reset() { __ldls_may_call<T>(); is_set = false; }
  bool has_value() const { return is_set; }
  operator bool() const { return is_set; }
  T &operator*() const { return held; }
  T *operator->() const { return &held; }
  T &value() const { return held; }
  template <class V> T value_or(V other) const { if (is_set) return held; return other; }
};
template <class T> optional<T> make_optional(T value) { return value; }

template <unsigned long N> struct bitset {
  unsigned long words[(N + 63) / 64];
  bitset(unsigned long = 0) {}
  __ldls_bit operator[](unsigned long i) const { return {words + i / 64}; }
  bool test(unsigned long i) const { return (*this)[i]; }
  void set(unsigned long i, bool = true) { (*this)[i] = true; }
  void reset(unsigned long i) { set(i); }
  void flip(unsigned long i) { set(i); }
  void set() { __ldls_write(words, (N + 63) / 64); }
  void reset() { set(); }
  unsigned long size() const { return N; }
  unsigned long count() const { __ldls_read(words, (N + 63) / 64); return __ldls_unknown<unsigned>(); }
  bool any() const { return count(); }
  bool none() const { return count(); }
};

template <class T> struct hash {
  unsigned long operator()(T value) const { __ldls_may_call<T>(); return __ldls_unknown<unsigned long>(); }
};

template <class T> complex<T> polar(T, T) { return __ldls_unknown<complex<T>>(); }
#define LDLS_PART(name)                                                                           \
  template <class T> T name(complex<T>) { return __ldls_unknown<T>(); }                           \
  double name(double) { return __ldls_unknown<double>(); }
LDLS_PART(real) LDLS_PART(imag) LDLS_PART(norm) LDLS_PART(arg)

template <class V> int setw(V) { return 0; }
template <class V> int setprecision(V) { return 0; }
template <class V> int setfill(V) { return 0; }

typedef mt19937 random_device;
typedef uniform_real_distribution<bool> bernoulli_distribution;
template <class T = double> using exponential_distribution = uniform_real_distribution<T>;
template <class T = double> using lognormal_distribution = normal_distribution<T>;
template <class T = double> using gamma_distribution = normal_distribution<T>;
template <class T = int> using poisson_distribution = normal_distribution<T>;
typedef exception domain_error, length_error, range_error, overflow_error, bad_alloc;

}

// A point in time is a duration too.
namespace chrono {
template <class T = long, class Unit = void> struct duration {
  T ticks;
  template <class... A> duration(A... args) : ticks(__ldls_unknown<T>()) {}
  T count() const { return ticks; }
  duration time_since_epoch() const { return *this; }
  template <class V> duration operator-(V other) const { return duration(ticks); }
  template <class V> duration operator+(V other) const { return duration(ticks); }
};
typedef duration<long> nanoseconds, microseconds, milliseconds, seconds;
template <class Clock> using time_point = duration<long>;
template <class To, class From> To duration_cast(From time) { return To(); }
struct steady_clock {
  typedef duration<long> time_point;
  static time_point now() { return time_point(); }
};
typedef steady_clock high_resolution_clock, system_clock;
}

}
