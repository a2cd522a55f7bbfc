// Ways to take an index apart and put it together again.
#define TID int t = blockIdx.x * blockDim.x + threadIdx.x
__device__ short pack(int a) { union { char c[2]; short s; }; c[0] = a; c[1] = a; return s; }
__global__ void anon_union(short *o) { TID; o[t] = pack(t); }
__global__ void sub_mod(float *o, int a, int b, int c) { TID; if (t >= a*b*c) return; int k = t % c; t = (t - k) / c; int j = t % b; t = (t - j) / b; int i = t % a; o[j*a*c + i*c + k] = 1; }
__global__ void mod_then_div(float *o, int h, int s, int d) { TID; int b = t / (h*s*d), hi = (t % (h*s*d)) / (s*d), si = (t % (s*d)) / d, i = t % d; o[b*(h*s*d) + si*h*d + hi*d + i] = t; }
__global__ void sub_mul(float *o, int h, int w, int n) { TID; if (t >= n) return; int b = t / (h*w); int r = t - b*h*w; int y = r / w; int x = r - y*w; o[(b*w + x)*h + y] = t; }
__global__ void div_div(float *o, int c, int h, int w, int n) { TID; if (t >= n) return; int x = t % w, y = (t / w) % h, k = (t / w / h) % c, b = t / w / h / c; o[((b*h + y)*w + x)*c + k] = t; }
__global__ void div_prod(float *o, int c, int h, int w, int n) { TID; if (t >= n) return; int x = t % w, y = (t / w) % h, k = (t / (w*h)) % c, b = t / (w*h*c); o[((b*h + y)*w + x)*c + k] = t; }
__global__ void mod_mod(float *o, int c, int h, int w, int n) { TID; if (t >= n) return; int b = t / (c*h*w), r = t % (c*h*w), k = r / (h*w), q = r % (h*w), y = q / w, x = q % w; o[((b*h + y)*w + x)*c + k] = t; }
__global__ void sub_chain(float *o, int c, int h, int w, int n) { TID; if (t >= n) return; int b = t / (c*h*w), k = (t - b*c*h*w) / (h*w), y = (t - b*c*h*w - k*h*w) / w, x = t - b*c*h*w - k*h*w - y*w; o[((b*h + y)*w + x)*c + k] = t; }
__global__ void diag(float *o, int n, int ld) { TID; if (t < n) o[t*ld + t] = t; }
__global__ void rotate(float *o, int n, int s) { TID; if (t < n && s >= 0) o[(t + s) % n] = t; }
__global__ void flip(float *o, int h, int w) { TID; if (t < h*w) { int y = t / w, x = t % w; o[(h-1-y)*w + (w-1-x)] = t; } }
__global__ void shuffle(float *o, int c, int h, int w, int r) { TID; if (t >= c*r*r*h*w) return; int x = t % w, y = t / w % h, k = t / (w*h); int oc = k / (r*r), dy = k / r % r, dx = k % r; o[(oc*h*r + y*r + dy)*(w*r) + x*r + dx] = t; }
__global__ void pad(float *o, int h, int w, int p) { TID; if (t < h*w && p >= 0) { int y = t / w, x = t % w; o[(y + p)*(w + 2*p) + x + p] = t; } }
__global__ void concat(float *o, int n, int inner, int total, int off) { TID; if (t < n && inner <= total) o[t / inner * total + off + t % inner] = t; }
__global__ void symmetric(float *o, int n) { TID; int j = blockIdx.y * blockDim.y + threadIdx.y; if (t < n && j < t) { float v = o[t*n + j]; o[j*n + t] = v; } }
__global__ void swap_tr(float *o, int n) { TID; int j = blockIdx.y * blockDim.y + threadIdx.y; if (t < n && j < t) { float v = o[t*n + j]; o[t*n+j] = o[j*n+t]; o[j*n + t] = v; } }
__global__ void rope(float *o, int rows, int d) { TID; int half = d / 2; if (t >= rows*half) return; int r = t / half, c = t % half; float a = o[r*d + c], b = o[r*d + c + half]; o[r*d + c] = a - b; o[r*d + c + half] = a + b; }
__global__ void butterfly(float *o, int n, int m) { TID; if (t >= n/2) return; int g = t / m, k = t % m, i = g*2*m + k; float a = o[i], b = o[i+m]; o[i] = a+b; o[i+m] = a-b; }
__global__ void im2col(float *o, int n, int k, int oh, int ow) { TID; if (t >= n) return; int x = t % ow, y = t / ow % oh, c = t / ow / oh; float *p = o + (c*k*k*oh + y)*ow + x; for (int i = 0; i < k; i++) for (int j = 0; j < k; j++) { *p = t; p += oh*ow; } }
__global__ void chunked(float *o, int n) { TID; int all = gridDim.x * blockDim.x, per = (n + all - 1) / all; for (int i = t*per; i < min(n, (t+1)*per); i++) o[i] = t; }
__global__ void balanced(float *o, int n) { TID; int all = gridDim.x * blockDim.x; for (long i = (long)n*t/all; i < (long)n*(t+1)/all; i++) o[i] = t; }
__global__ void csr(float *o, const int *start, int n) { TID; if (t < n) for (int k = start[t]; k < start[t+1]; k++) o[k] *= 2; }
__global__ void redblack(float *u, int n, int color) { TID; int j = blockIdx.y * blockDim.y + threadIdx.y; if (t > 0 && j > 0 && t < n-1 && j < n-1 && (t + j) % 2 == color) u[j*n+t] = u[j*n+t-1] + u[j*n+t+1] + u[(j-1)*n+t] + u[(j+1)*n+t]; }
__global__ void append(float *o, int *count, const float *in) { TID; if (in[t] > 0) o[atomicAdd(count, 1)] = t; }
__global__ void wavefront(float *m, int n, int d) { TID; int j = d - t; if (t > 0 && t < n && j > 0 && j < n) m[t*n+j] = m[(t-1)*n+j] + m[t*n+j-1] + m[(t-1)*n+j-1]; }
__global__ void upsample(float *o, int h, int w, int s) { TID; if (t >= h*w) return; int y = t / w, x = t % w; for (int a = 0; a < s; a++) for (int b = 0; b < s; b++) o[(y*s + a)*w*s + x*s + b] = t; }
__global__ void col32(float *o, int m, int n) { int r = blockIdx.x, c = threadIdx.x; if (r < m && c < n) o[(c & 0xffffffe0)*m + (r << 5) + (c & 31)] = c; }
__global__ void swizzle(float *o) { __shared__ float s[32][32]; s[threadIdx.y][threadIdx.x ^ threadIdx.y] = 1; __syncthreads(); o[threadIdx.y*32+threadIdx.x] = s[threadIdx.x][threadIdx.y ^ threadIdx.x]; }
void l(float *o) { swizzle<<<1, dim3(32, 32)>>>(o); }
__global__ void smem_parts(float *o) { extern __shared__ int s[]; int n = blockDim.x; float3 *a = (float3 *)&s[n], *b = &a[n]; s[threadIdx.x] = 1; a[threadIdx.x] = {}; b[threadIdx.x] = {}; }
__global__ void window(float *o, int H, int W, int ws) { int y = blockIdx.y, x = blockIdx.x; if (y >= H || x >= W || W % ws) return; if (threadIdx.x == 0) o[((y / ws)*(W / ws) + x / ws)*ws*ws + (y % ws)*ws + x % ws] = x; }
