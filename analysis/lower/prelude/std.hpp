// What the standard library's classes and algorithms read and write. These are descriptions, not
// implementations: an iterator is a pointer, and a value that is not tracked is unknown.
//
//   __ldls_read(p, n), __ldls_write(p, n)           an access to n elements
//   __ldls_pass(to, from, n)                        if the n elements are pointers, `to` may hold them too
//   __ldls_may_read(p, n), __ldls_may_write(p, n)   one that may not happen
//   __ldls_allocate(), __ldls_unknown<T>()          new memory; some value
//   __ldls_is_users<T...>()                         whether any is a class of the program's own
//   __ldls_is_class<T>()                            whether it is a class that is seen
//   __ldls_owns<T>()                                the destructor of such an object runs, and is not followed
//   __ldls_may_call<T...>()                         code of such classes runs, and is not followed
//
// What stands in `std::__ldls_by_name` has a name that programs use too, so it takes `std::` or a `using`.
//
// A container that is initialised from a braced list is told its length by `__ldls_holds`, and its pointers by
// `__ldls_put`. One that is compared or printed has `__ldls_read_contents` called. A pack that is taken by value is
// read at the call.

template <class A, class B> int operator<=>(A a, B b) { return (a > b) - (a < b); }

namespace std {

// What is moved from changes. Of two overloads that fit alike, the first is taken.
template <class T> vector<T> &move(vector<T> &value) { value.count = value.count; return value; }
string &move(string &value) { value.count = value.count; return value; }
template <class T> T &&move(T &&value) { return value; }
template <class T, class U> U &&forward(U &&value) { return value; }
template <class T> struct reference_wrapper {
  T *target;
  operator T &() const { return *target; }
  T &get() const { return *target; }
  template <class... A> auto operator()(A &&...args) const { return (*target)(args...); }
};
template <class T> reference_wrapper<T> ref(T &value) { return {&value}; }
template <class T> reference_wrapper<const T> cref(const T &value) { return {&value}; }
template <class T> T *addressof(T &value) { return &value; }
template <class T> void swap(T &a, T &b) { T first = std::move(a); a = std::move(b); b = std::move(first); }
template <class T, class U> T exchange(T &object, U value) { T old = std::move(object); object = value; return old; }
template <class T> T clamp(T value, T low, T high) { return min(max(value, low), high); }
template <class C> auto begin(C &container) { return container.begin(); }
template <class C> auto end(C &container) { return container.end(); }
template <class T, int N> T *begin(T (&array)[N]) { return array; }
template <class T, int N> T *end(T (&array)[N]) { return array + N; }
template <class T> long distance(T *first, T *last) { return last - first; }

template <class T, T V> struct integral_constant {
  static constexpr T value = V;
  constexpr operator T() const { return V; }
};
template <bool V> using bool_constant = integral_constant<bool, V>;
typedef bool_constant<true> true_type;
typedef bool_constant<false> false_type;
template <class A, class B> struct is_same : false_type {};
template <class A> struct is_same<A, A> : true_type {};
template <class A, class B> constexpr bool is_same_v = is_same<A, B>::value;
template <bool C, class A, class B> struct conditional { typedef A type; };
template <class A, class B> struct conditional<false, A, B> { typedef B type; };
template <bool C, class A, class B> using conditional_t = typename conditional<C, A, B>::type;
template <bool C, class T = void> struct enable_if { typedef T type; };
template <class T> struct enable_if<false, T> { typedef __ldls_disabled type; };
template <bool C, class T = void> using enable_if_t = typename enable_if<C, T>::type;
template <class... A> void __ldls_use(A... args) {}
template <class T, class V> void __ldls_place(T **at, V *pointer) { *at = pointer; }
template <class T, class V> void __ldls_place(T *, V *) {}
template <class T> using remove_const_t = T;
template <class T> using remove_cv_t = T;
template <class T> using decay_t = T;
template <class T> struct numeric_limits {
  static T max() { return __ldls_unknown<T>(); }
  static T min() { return __ldls_unknown<T>(); }
  static T lowest() { return __ldls_unknown<T>(); }
  static T epsilon() { return __ldls_unknown<T>(); }
  static T infinity() { return __ldls_unknown<T>(); }
  static T quiet_NaN() { return __ldls_unknown<T>(); }
};

#define LDLS_FUNCTOR(name, op) \
  template <class T = void> struct name { template <class A, class B> auto operator()(const A &a, const B &b) const { return a op b; } };
LDLS_FUNCTOR(less, <) LDLS_FUNCTOR(greater, >) LDLS_FUNCTOR(less_equal, <=) LDLS_FUNCTOR(greater_equal, >=)
LDLS_FUNCTOR(equal_to, ==) LDLS_FUNCTOR(plus, +) LDLS_FUNCTOR(minus, -) LDLS_FUNCTOR(multiplies, *)
LDLS_FUNCTOR(divides, /) LDLS_FUNCTOR(bit_and, &) LDLS_FUNCTOR(bit_or, |) LDLS_FUNCTOR(bit_xor, ^)

template <class A, class B> struct pair { A first; B second; };
template <class A, class B> pair<A, B> make_pair(A first, B second) { return {first, second}; }
template <class T> struct complex {
  T re, im;
  T real() const { return re; }
  T imag() const { return im; }
};

template <class P> struct reverse_iterator {
  P past;
  auto &operator*() const { return past[-1]; }
  P operator->() const { return past - 1; }
  auto &operator[](long i) const { return past[-1 - i]; }
  reverse_iterator &operator++() { --past; return *this; }
  reverse_iterator operator++(int) { return {past--}; }
  reverse_iterator operator+(long steps) const { return {past - steps}; }
  bool operator==(const reverse_iterator &other) const { return past == other.past; }
  bool operator!=(const reverse_iterator &other) const { return past != other.past; }
  P base() const { return past; }
};

#define LDLS_SEQUENCE(items, count)                                                              \
  typedef T value_type;                                                                          \
  typedef T *iterator;                                                                           \
  typedef const T *const_iterator;                                                               \
  typedef unsigned long size_type;                                                               \
  unsigned long size() const { return count; }                                                   \
  bool empty() const { return count == 0; }                                                      \
  T &operator[](unsigned long i) const { return items[i]; }                                      \
  T &at(unsigned long i) const { return items[i]; }                                              \
  T &front() const { return items[0]; }                                                          \
  T &back() const { return items[count - 1]; }                                                   \
  T *data() const { return items; }                                                              \
  T *begin() const { return items; }                                                             \
  T *end() const { return items + count; }                                                       \
  std::reverse_iterator<T *> rbegin() const { return {items + count}; }                          \
  std::reverse_iterator<T *> rend() const { return {items}; }                                    \
  const T *cbegin() const { return items; }                                                      \
  const T *cend() const { return items + count; }

template <class T, unsigned long N> struct array {
  T items[N];
  LDLS_SEQUENCE(items, N)
  void fill(const T &value) { __ldls_write(items, N); __ldls_pass(items, &value, 1); }
};

template <class T, unsigned long N = 0> struct span {
  T *items;
  unsigned long count;
  span(T *first, unsigned long n) : items(first), count(n) {}
  span(T *first, T *last) : items(first), count(last - first) {}
  template <class U, unsigned long M> span(U (&array)[M]) : items(array), count(M) {}
  template <class C> span(C &container) : items(container.data()), count(container.size()) {}
  LDLS_SEQUENCE(items, count)
  span subspan(unsigned long at, unsigned long n) const { return span(items + at, n); }
};

// Growing may move the elements. That is a write to `items`, which every element access reads.
template <class T, class Allocator = void> struct vector {
  T *items;
  unsigned long count;
  vector() : items((T *)__ldls_allocate()), count(0) {}
  vector(unsigned long n) : items((T *)__ldls_allocate()), count(n) { new T[n]; }
  vector(unsigned long n, const T &value) : items((T *)__ldls_allocate()), count(n) { __ldls_use(value); __ldls_pass(items, &value, 1); }
  vector(const T *first, const T *last) : items((T *)__ldls_allocate()), count(last - first) {
    __ldls_read(first, count);
    __ldls_pass(items, first, count);
  }
  vector(const vector &other) : items((T *)__ldls_allocate()), count(other.count) {
    __ldls_read(other.items, count);
    __ldls_pass(items, other.items, count);
    if (__ldls_is_users<T>() && count > 0) new T(other.items[0]);
  }
  vector(vector &&other) : items((T *)__ldls_allocate()), count(0) { swap(other); }
  vector &operator=(vector &&other) { vector taken(std::move(other)); swap(taken); return *this; }
  vector &operator=(const vector &other) {
    __ldls_read(other.items, other.count);
    resize(other.count);
    __ldls_write(items, count);
    __ldls_pass(items, other.items, count);
    return *this;
  }
  LDLS_SEQUENCE(items, count)
  void __ldls_read_contents() const { __ldls_may_read(items, count); }
  unsigned long capacity() const { return count + __ldls_unknown<unsigned>(); }
  void reserve(unsigned long) { items = items; }
  void shrink_to_fit() { items = items; }
  void resize(unsigned long n) { count = n; items = items; }
  void resize(unsigned long n, const T &value) { __ldls_use(value); resize(n); __ldls_pass(items, &value, 1); }
  void assign(unsigned long n, const T &value) { resize(n, value); __ldls_write(items, n); }
  template <class U> void assign(U *first, U *last) { resize(last - first); __ldls_read(first, count); __ldls_write(items, count); __ldls_pass(items, first, count); }
  void __ldls_holds(unsigned long n) { count = n; }
  template <class V> void __ldls_put(unsigned long i, V *pointer) { __ldls_place(items + i, pointer); }
  void clear() { count = 0; }
  void pop_back() { count--; }
  // Of what is added, only that a pointer is somewhere inside is kept.
  template <class V> void push_back(V *const &pointer) { items[__ldls_unknown<unsigned>()] = pointer; resize(count + 1); }
  template <class V = T> void push_back(const V &value) { emplace_back(value); }
  template <class... A> T &emplace_back(A &&...args) { __ldls_pass(items, new T(args...), 1); resize(count + 1); return back(); }
  template <class... A> T *insert(A... args) { resize(__ldls_unknown<unsigned>()); return items + __ldls_unknown<unsigned>(); }
  template <class... A> T *emplace(const T *, A &&...args) { new T(args...); return insert(); }
  template <class... A> T *erase(A &&...args) { return insert(); }
  void swap(vector &other) { std::swap(items, other.items); std::swap(count, other.count); }
};

// Elements are bits, so storing one rewrites the word that holds its neighbours.
struct __ldls_bit {
  unsigned long *word;
  operator bool() const { __ldls_read(word, 1); return __ldls_unknown<bool>(); }
  void operator=(bool) const { __ldls_write(word, 1); }
  void operator=(const __ldls_bit &other) const { __ldls_read(other.word, 1); __ldls_write(word, 1); }
};
template <class Allocator> struct vector<bool, Allocator> {
  unsigned long *words;
  unsigned long count;
  vector(unsigned long n = 0, bool = false) : words((unsigned long *)__ldls_allocate()), count(n) {}
  vector(const vector &other) : words((unsigned long *)__ldls_allocate()), count(other.count) { other.__ldls_read_contents(); }
  void operator=(const vector &other) { other.__ldls_read_contents(); resize(other.count); }
  void __ldls_read_contents() const { __ldls_may_read(words, (count + 63) / 64); }
  unsigned long size() const { return count; }
  __ldls_bit operator[](unsigned long i) const { return {words + i / 64}; }
  __ldls_bit at(unsigned long i) const { return {words + i / 64}; }
  void resize(unsigned long n, bool = false) { count = n; words = words; }
  void assign(unsigned long n, bool) { resize(n); }
  void __ldls_holds(unsigned long n) { count = n; }
  void push_back(bool) { resize(count + 1); }
};

// Containers of nodes: a lookup reads the whole, and a change writes it.
#define LDLS_NODES(T, K)                                                                         \
  unsigned long state;                                                                           \
  T *pool = (T *)__ldls_allocate();                                                              \
  typedef T *iterator;                                                                           \
  typedef const T *const_iterator;                                                               \
  T *nodes() const { __ldls_read(&state, 1); return pool; }                                      \
  T *some() const { __ldls_may_call<K, A, B>(); return nodes() + __ldls_unknown<unsigned>(); }   \
  unsigned long size() const { return state; }                                                   \
  bool empty() const { return state == 0; }                                                      \
  T *begin() const { return nodes(); }                                                           \
  T *end() const { return nodes() + state; }                                                     \
  T &front() const { return *some(); }                                                           \
  T &back() const { return *some(); }                                                            \
  T &top() const { return *some(); }                                                             \
  template <class Q> T *find(Q) const { return some(); }                                         \
  const T *cbegin() const { return begin(); }                                                    \
  const T *cend() const { return end(); }                                                        \
  template <class Q> T *upper_bound(Q) const { return some(); }                                  \
  template <class Q> T *lower_bound(Q) const { return some(); }                                  \
  template <class Q> unsigned long count(Q) const { some(); return __ldls_unknown<unsigned>(); } \
  template <class Q> bool contains(Q key) const { return count(key); }                           \
  template <class... Q> pair<T *, bool> insert(Q... args) {                                      \
    state = __ldls_unknown<unsigned>();                                                          \
    return {some(), __ldls_unknown<bool>()};                                                     \
  }                                                                                              \
  template <class... A> pair<T *, bool> emplace(A... args) { return insert(); }                  \
  template <class... A> pair<T *, bool> try_emplace(A... args) { return insert(); }              \
  template <class... A> void erase(A... args) { insert(); }                                      \
  template <class... A> void push(A... args) { insert(); }                                       \
  template <class... A> void push_back(A... args) { insert(); }                                  \
  template <class... A> void push_front(A... args) { insert(); }                                 \
  template <class... A> void emplace_back(A... args) { insert(); }                               \
  void __ldls_holds(unsigned long) { insert(); }                                                 \
  void reserve(unsigned long) { insert(); }                                                      \
  void pop() { insert(); }                                                                       \
  void pop_back() { insert(); }                                                                  \
  void pop_front() { insert(); }                                                                 \
  void clear() { insert(); }

template <class K, class V, class A = void, class B = void> struct map {
  typedef pair<K, V> value_type;
  map(map &&other) : state(other.state) { other.clear(); }
  template <class... Q> map(Q... args) : state(__ldls_unknown<unsigned>()) {}
  LDLS_NODES(value_type, K)
  // Inserts the key unless it is there.
  template <class Q> V &operator[](Q) { __ldls_may_write(&state, 1); return some()->second; }
  template <class Q> V &at(Q) const { return some()->second; }
  // Different numbers are different keys.
  V &at(int key) const { return nodes()[key].second; }
  V &at(long key) const { return nodes()[key].second; }
  V &at(unsigned long key) const { return nodes()[key].second; }
};
template <class T, class A = void, class B = void> struct set {
  set(set &&other) : state(other.state) { other.clear(); }
  template <class... Q> set(Q... args) : state(__ldls_unknown<unsigned>()) {}
  LDLS_NODES(T, T)
};
template <class K, class V, class A = void, class B = void> using unordered_map = map<K, V, A, B>;
template <class K, class V, class A = void> using multimap = map<K, V, A>;
template <class T, class A = void, class B = void> using unordered_set = set<T, A, B>;
template <class T, class A = void> using multiset = set<T, A>;
template <class T, class A = void> using list = set<T>;
template <class T, class A = void> using queue = set<T>;
template <class T, class A = void> using stack = set<T>;
template <class T, class A = void, class B = void> using priority_queue = set<T, B>;
template <class T, class A = void> struct deque : vector<T> {
  deque(unsigned long n = 0) : vector<T>(n) {}
  template <class V> void push_front(V value) { this->push_back(value); this->items--; }
  void pop_front() { this->items++; this->pop_back(); }
};

struct string {
  char *items;
  unsigned long count;
  typedef char T;
  template <class... A> string(A... args) : items((char *)__ldls_allocate()), count(__ldls_unknown<unsigned>()) {}
  string(const string &other) : items((char *)__ldls_allocate()), count(other.count) { __ldls_may_read(other.items, count); }
  LDLS_SEQUENCE(items, count)
  void __ldls_read_contents() const { __ldls_may_read(items, count); }
  template <class... A> int compare(A... args) const { return find(); }
  unsigned long length() const { return count; }
  const char *c_str() const { return items; }
  template <class... A> string substr(A... args) const { __ldls_read_contents(); return string(); }
  template <class... A> unsigned long find(A... args) const { __ldls_read_contents(); return __ldls_unknown<unsigned>(); }
  template <class... A> string &append(A... args) { count = __ldls_unknown<unsigned>(); items = items; return *this; }
  template <class V> string &operator+=(V value) { return append(value); }
  template <class V> string &operator=(V value) { return append(value); }
  template <class V> string operator+(V value) const { return substr(value); }
  void push_back(char) { append(); }
#define LDLS_EDIT(name) template <class... A> string &name(A... args) { return append(); }
  LDLS_EDIT(assign) LDLS_EDIT(insert) LDLS_EDIT(erase) LDLS_EDIT(replace) LDLS_EDIT(resize) LDLS_EDIT(reserve)
  LDLS_EDIT(pop_back) LDLS_EDIT(clear) LDLS_EDIT(shrink_to_fit)
#define LDLS_FIND(name) template <class... A> unsigned long name(A... args) const { return find(); }
  LDLS_FIND(rfind) LDLS_FIND(find_first_of) LDLS_FIND(find_last_of) LDLS_FIND(find_first_not_of) LDLS_FIND(find_last_not_of)
  LDLS_FIND(starts_with) LDLS_FIND(ends_with)
  void swap(string &other) { append(); other.append(); }
  static constexpr unsigned long npos = -1;
};
string operator+(const char *text, const string &more) { return more + text; }
struct string_view {
  typedef const char T;
  T *items;
  unsigned long count;
  string_view() : items(nullptr), count(0) {}
  string_view(const string &text) : items(text.items), count(text.count) {}
  string_view(T *text, unsigned long n = __ldls_unknown<unsigned>()) : items(text), count(n) {}
  LDLS_SEQUENCE(items, count)
  unsigned long length() const { return count; }
  void __ldls_read_contents() const { __ldls_may_read(items, count); }
  string_view substr(unsigned long at, unsigned long n = __ldls_unknown<unsigned>()) const { return string_view(items + at, n); }
  template <class... A> unsigned long find(A... args) const { __ldls_read_contents(); return __ldls_unknown<unsigned>(); }
};
template <class V> string to_string(V value) { return string(); }
template <class S, class... A> S &getline(S &stream, string &line, A... end) { char c; line.clear(); return stream >> c; }

// The standard streams may be shared; any other stream or generator changes with each use.
#define LDLS_USE(name, pack, parameter) template <class pack V> void name(parameter) { *this << 0; }
#define LDLS_STATEFUL(name)                                                                      \
  struct name {                                                                                  \
    long state;                                                                                  \
    template <class... A> name(A... args) {}                                                     \
    template <class V> name &operator<<(V value) { __ldls_may_call<V>(); state = __ldls_unknown<long>(); return *this; } \
    template <class V> name &operator>>(V &value) { __ldls_write(&value, 1); return *this << 0; } \
    unsigned operator()() { *this << 0; return __ldls_unknown<unsigned>(); }                     \
    static unsigned max() { return __ldls_unknown<unsigned>(); }                                 \
    string str() const { good(); return string(); }                                              \
    bool good() const { __ldls_read(&state, 1); return __ldls_unknown<bool>(); }                 \
    bool fail() const { return good(); }                                                         \
    bool eof() const { return good(); }                                                          \
    bool is_open() const { return good(); }                                                      \
    LDLS_USE(str, , V value) LDLS_USE(seed, , V value) LDLS_USE(discard, , V value)              \
    LDLS_USE(precision, , V value) LDLS_USE(open, ..., V... values) LDLS_USE(clear, ..., V... values) \
    LDLS_USE(close, ..., V... values) LDLS_USE(flush, ..., V... values)                          \
  };
LDLS_STATEFUL(fstream)
LDLS_STATEFUL(mt19937)
typedef fstream ofstream;
typedef fstream ifstream;
typedef fstream stringstream;
typedef fstream ostringstream;
typedef fstream istringstream;
typedef mt19937 mt19937_64;
typedef mt19937 default_random_engine;
typedef mt19937 minstd_rand;
struct __ldls_input {
  template <class V> const __ldls_input &operator>>(V &value) const { scanf("", &value); return *this; }
};
const __ldls_input cin = {};
struct __ldls_output {
  template <class V> const __ldls_output &operator<<(const V &value) const { __ldls_may_call<V>(); print(value); return *this; }
  template <class... A> void print(A... args) const {}
  void flush() const {}
};
const __ldls_output cout = {}, cerr = {}, clog = {};
template <class T = double> struct uniform_real_distribution {
  template <class... A> uniform_real_distribution(A... args) {}
  template <class G> T operator()(G &generator) const { generator(); return __ldls_unknown<T>(); }
};
template <class T = int> using uniform_int_distribution = uniform_real_distribution<T>;
// It makes two values at a time, and keeps one.
template <class T = double> struct normal_distribution {
  T kept;
  template <class... A> normal_distribution(A... args) {}
  template <class G> T operator()(G &generator) { generator(); return kept = __ldls_unknown<T>(); }
};

template <class T> struct remove_extent { typedef T type; static constexpr bool is_array = false; };
template <class T> struct remove_extent<T[]> { typedef T type; static constexpr bool is_array = true; };

// What two `unique_ptr`s point to is taken to differ, as for containers.
#define LDLS_POINTER(name, make)                                                                 \
  template <class U, class D = void> struct name {                                               \
    typedef typename remove_extent<U>::type T;                                                   \
    T *target;                                                                                   \
    name(T *given = nullptr) : target(given) { __ldls_owns<T>(); }                               \
    name(const name &other) : target(other.target) {}                                            \
    name(name &&other) : target(other.target) { other.target = nullptr; }                        \
    name &operator=(const name &other) { target = other.target; return *this; }                  \
    name &operator=(name &&other) { T *taken = other.target; other.target = nullptr; target = taken; return *this; } \
    T *get() const { return target; }                                                            \
    T *operator->() const { return target; }                                                     \
    T &operator*() const { return *target; }                                                     \
    T &operator[](unsigned long i) const { return target[i]; }                                   \
    operator bool() const { return target != nullptr; }                                          \
    T *release() { T *taken = target; target = nullptr; return taken; }                          \
    void reset(T *given = nullptr) { __ldls_may_call<T, D>(); target = given; }                  \
  };                                                                                             \
  template <class U, class... A> name<U> make(A &&...args) {                                     \
    typedef typename remove_extent<U>::type T;                                                   \
    return name<U>(remove_extent<U>::is_array ? new T[1] : new T(args...));                      \
  }
LDLS_POINTER(unique_ptr, make_unique)
LDLS_POINTER(shared_ptr, make_shared)

template <class Signature> struct function {
  void *held;
  function() : held(nullptr) {}
  function(const function &other) : held(__ldls_copy_erased(other.held)) {}
  template <class F> function(const F &callable) : held(__ldls_erase(callable)) {}
  void operator=(const function &other) { held = __ldls_copy_erased(other.held); }
  operator bool() const { __ldls_read(&held, 1); return __ldls_unknown<bool>(); }
  template <class... A> auto operator()(A &&...args) const { return __ldls_call_erased(held, args...); }
};

struct exception {
  template <class... A> exception(A... args) {}
  const char *what() const { return ""; }
};
typedef exception runtime_error, logic_error, invalid_argument, out_of_range;
typedef const void *exception_ptr;
exception_ptr current_exception() { return __ldls_allocate(); }

struct mutex {
  int state;
  void lock() { omp_set_lock(&state); }
  void unlock() { omp_unset_lock(&state); }
  bool try_lock() { return omp_test_lock(&state); }
};
typedef mutex recursive_mutex, timed_mutex, recursive_timed_mutex;
// That readers exclude writers is not modelled.
struct shared_mutex : mutex {
  void lock_shared() { pthread_rwlock_rdlock(&state); }
  void unlock_shared() {}
};
typedef shared_mutex shared_timed_mutex;
template <class M = shared_mutex> struct shared_lock {
  shared_lock(shared_mutex &given) { given.lock_shared(); }
  void unlock() {}
};
enum { defer_lock, adopt_lock, try_to_lock };
template <class M = mutex> struct unique_lock {
  M *held;
  bool owns;
  unique_lock() : held(nullptr), owns(false) {}
  unique_lock(unique_lock &other) : held(other.held), owns(other.owns) { other.owns = false; }
  void operator=(unique_lock &other) { if (owns) unlock(); held = other.held; owns = other.owns; other.owns = false; }
  unique_lock(M &given) : held(&given) { lock(); }
  unique_lock(M &given, int how) : held(&given), owns(how == adopt_lock) { if (how == try_to_lock) try_lock(); }
  void lock() { held->lock(); owns = true; }
  bool try_lock() { return owns = held->try_lock(); }
  void unlock() { held->unlock(); owns = false; }
  bool owns_lock() const { return owns; }
  operator bool() const { return owns; }
  ~unique_lock() { if (owns) unlock(); }
};
template <class M = mutex> using lock_guard = unique_lock<M>;
template <class... M> struct scoped_lock {
  mutex *first, *second;
  scoped_lock(mutex &a) : first(&a), second(nullptr) { a.lock(); }
  scoped_lock(mutex &a, mutex &b) : first(&a), second(&b) { a.lock(); b.lock(); }
  template <class... R> scoped_lock(mutex &, mutex &, mutex &, R &...more) { __ldls_not_understood(); }
  ~scoped_lock() { first->unlock(); if (second) second->unlock(); }
};
template <class A, class B> void lock(A &a, B &b) { a.lock(); b.lock(); }

}
