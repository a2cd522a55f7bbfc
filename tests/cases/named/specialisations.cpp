// A method may be written for one instance of its class, or for a partial specialisation.
template <class T> struct S { void put(float *p, int i); static void own(float *p, int i); };
template <class T> void S<T>::put(float *p, int i) { p[i] = 1; }
template <> void S<int>::put(float *p, int i) { p[0] = i; }
template <> void S<char>::own(float *p, int i) { p[0] = i; }
template <class T> void S<T>::own(float *p, int i) { p[i] = 1; }
template <class T> struct P { void put(float *p, int i) { p[i] = 1; } };
template <class T> struct P<T *> { void put(float *p, int i); };
template <class U> void P<U *>::put(float *p, int i) { p[0] = i; }
template <> void P<long>::put(float *p, int i) { p[0] = i; }
#define LOOP(name, x) void name(float *p, int n) { _Pragma("omp parallel for") for (int i = 0; i < n; i++) { x; } }
LOOP(a_racy, S<int>().put(p, i))
LOOP(b, S<float>().put(p, i))
LOOP(c_racy, S<char>::own(p, i))
LOOP(d, S<int>::own(p, i))
LOOP(e_racy, P<int *>().put(p, i))
LOOP(f, P<int>().put(p, i))
LOOP(g_racy, P<long>().put(p, i))
