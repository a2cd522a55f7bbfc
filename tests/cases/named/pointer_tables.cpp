// Pointers in tables keep their targets when a table is copied, reordered or read at an unknown index.
#include <string>
#include <map>
#include <cstdlib>
#include <vector>
#include <array>
#include <cstring>
#include <algorithm>
#define F(name, pre, ...) void name(float*x,float*y,int n,const int*l) { pre; _Pragma("omp parallel for") for (int i = 0; i < n; i++) { __VA_ARGS__; } }
#define C ,
struct Wide{int a[60],b[60],c[60],d[60]; int stride; float*p;};
struct Ptrs{float*p[300]; float*last;};
struct Ptrs2{float*a[60],*b[60],*c[60],*d[60],*e[60],*f[60],*g[60],*h[60]; float*last;};
F(wide_pointer_racy, , Wide a; Wide b; a.p=y; b.p=x; a=b; x[i]=a.p[i+1])
F(ptrs_copy_racy, , Ptrs a; Ptrs b; a.p[299]=y; b.p[299]=x; a=b; x[i]=a.p[299][i+1])
F(ptrs_copy_host_racy, Ptrs a; Ptrs b; a.p[299]=y; b.p[299]=x; a=b, x[i]=a.p[299][i+1])
F(ptrs2_copy_racy, Ptrs2 a; Ptrs2 b; a.last=y; b.last=x; a=b, x[i]=a.last[i+1])
F(ptrs2_ctor_racy, Ptrs2 b; b.last=x; Ptrs2 a=b, x[i]=a.last[i+1])
F(ptrs2_lambda_racy, Ptrs2 b; b.last=x; auto f=[=](int i){return b.last[i+1];}, x[i]=f(i))
F(memcpy_racy, float*a[4]; float*b[4]; a[1]=y; b[1]=x; memcpy(a,b,sizeof a), x[i]=a[1][i+1])
F(memcpy_n_racy, float*a[4]; float*b[4]; a[1]=y; b[1]=x; memcpy(a,b,n*8), x[i]=a[1][i+1])
F(std_copy_racy, float*a[4]; float*b[4]; a[1]=y; b[1]=x; std::copy(b,b+4,a), x[i]=a[1][i+1])
F(vector_racy, std::vector<float*> v; v.push_back(y); v.push_back(x), x[i]=v[l[i]][i+1])
F(vector_copy_racy, std::vector<float*> v; v.push_back(x); auto w=v, x[i]=w[0][i+1])
F(vector_fill_racy, std::vector<float*> v(n,x), v[i][0]=i)
F(vector_loop_racy, std::vector<float*> v(n); for(int j=0;j<n;j++) v[j]=x, v[i][0]=i)
F(rows_apart, float**v=new float*[n]; for(int j=0;j<n;j++) v[j]=x+j*4, for(int k=0;k<4;k++) v[i][k]=i)
F(rows_apart_n, float**v=new float*[n]; for(int j=0;j<n;j++) v[j]=x+j*n, for(int k=0;k<n;k++) v[i][k]=i)
F(rows_new, float**v=new float*[n]; for(int j=0;j<n;j++) v[j]=new float[n], for(int k=0;k<n;k++) v[i][k]=i)
F(rows_chain, float**v=new float*[n]; v[0]=new float[n*n]; for(int j=1;j<n;j++) v[j]=v[j-1]+n, for(int k=0;k<n;k++) v[i][k]=i)
F(rows_first, float**v=new float*[n]; v[0]=new float[n*n]; for(int j=1;j<n;j++) v[j]=v[0]+j*n, for(int k=0;k<n;k++) v[i][k]=i)
F(array_racy, std::array<float* C 300> a; a[299]=x; auto b=a, x[i]=b[299][i+1])
F(swap_rows_racy, float*a[2]={x C y}; std::swap(a[l[0]],a[l[1]]), a[0][i]=x[i+1])
F(sort_rows_racy, float*a[2]={y C x}; std::sort(a,a+2), a[0][i]=x[i+1])
F(reverse_rows_racy, float*a[2]={y C x}; std::reverse(a,a+2), a[0][i]=x[i+1])
F(rotate_rows_racy, float*a[3]={y C x C y}; std::rotate(a,a+1,a+3), a[0][i]=x[i+1])
F(other_slot_racy, float*a[4]={x C y}; a[2+(l[0]&1)]=y, a[0][i]=x[i+1])
F(vector_list_racy, std::vector<float*> v{y C x}, x[i]=v[1][i+1])
F(vector_assign_racy, std::vector<float*> v; std::vector<float*> w; w.push_back(x); v=w, x[i]=v[0][i+1])
F(vector_resize_racy, std::vector<float*> v; v.resize(n,x), v[i][0]=i)
F(vector_emplace_racy, std::vector<float*> v; v.emplace_back(x), x[i]=v[0][i+1])
F(fill_racy, float**v=new float*[n]; std::fill(v,v+n,x), v[i][0]=i)
F(nulls, std::vector<float*> v(n,nullptr); for(int j=0;j<n;j++) v[j]=new float[4], v[i][0]=i)
F(realloc_racy, float**v=(float**)malloc(16); v[0]=x; v=(float**)realloc(v,64), x[i]=v[0][i+1])
F(map_racy, std::map<int C float*> m; m[3]=x, x[i]=m.at(3)[i+1])
F(planes, std::vector<float*> v{x C y}, if (i<2) v[i][0]=i)
F(planes_racy, std::vector<float*> v{x C x}, if (i<2) v[i][0]=i)
F(names, std::vector<std::string> v{"a" C "b"}, x[i]=v[0].size())
