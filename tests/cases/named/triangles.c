// The rows of packed triangles.
void a(float *o, int n) {
#pragma omp parallel for
for (int t = 0; t < n; t++) for (int j = 0; j <= t; j++) o[t*(t+1)/2 + j] = t; }
void b(float *o, int n) {
#pragma omp parallel for
for (int t = 0; t < n; t++) for (int j = 0; j < t; j++) o[t*(t-1)/2 + j] = t; }
void c(float *o, int n) {
#pragma omp parallel for
for (int t = 0; t < n; t++) for (int j = t + 1; j < n; j++) o[n*t - t*(t+1)/2 + j - t - 1] = t; }
void d(float *o, int n) {
#pragma omp parallel for
for (int t = 0; t < n; t++) for (int j = t; j < n; j++) o[t*(2*n - t - 1)/2 + j] = t; }
void racy(float *o, int n) {
#pragma omp parallel for
for (int t = 0; t < n; t++) for (int j = 0; j <= t; j++) o[t*(t-1)/2 + j] = t; }
