// Segments of a table of offsets, as in a compressed sparse row.
#include <vector>
#include <cstddef>
#include <algorithm>
#include <memory>
#include <cstring>
struct M{ size_t n; ptrdiff_t*ptr,*col; double*val;
 void copy(const M&o){ n=o.n; ptr=new ptrdiff_t[n+1]; col=new ptrdiff_t[o.ptr[n]]; ptr[0]=0;
#pragma omp parallel for
 for(ptrdiff_t i=0;i<(ptrdiff_t)n;++i){ ptr[i+1]=o.ptr[i+1]; for(ptrdiff_t j=o.ptr[i];j<o.ptr[i+1];++j) col[j]=o.col[j]; } } };
template<class C> void sort_row(C*col,int n){ for(int j=1;j<n;++j){ C c=col[j]; int i=j-1; while(i>=0&&col[i]>c){col[i+1]=col[i];i--;} col[i+1]=c; } }
#define F(name, ...) void name(M&A,M&B,int n,const int*p,float*x,std::vector<int>&v,std::vector<char>&s) { _Pragma("omp parallel for") for (int i = 0; i < n; i++) { __VA_ARGS__; } }
F(sorted, ptrdiff_t b=A.ptr[i],e=A.ptr[i+1]; sort_row(A.col+b,e-b))
F(std_sorted, std::sort(A.col+A.ptr[i],A.col+A.ptr[i+1]))
F(filled, std::fill(x+p[i],x+p[i+1],0.f))
F(copied, memcpy(x+p[i],A.val,(p[i+1]-p[i])*sizeof(float)))
F(copied_n, std::copy(A.val,A.val+(p[i+1]-p[i]),x+p[i]))
F(two_tables, for(auto j=A.ptr[i];j<A.ptr[i+1];++j) A.val[j]=0; for(auto j=B.ptr[i];j<B.ptr[i+1];++j) B.val[j]=0)
F(by_pointer, for(float*q=x+p[i];q<x+p[i+1];++q) *q=0)
F(by_pointer_ne, for(float*q=x+p[i],*e=x+p[i+1];q!=e;++q) *q=0)
F(by_ne, for(int j=p[i];j!=p[i+1];++j) x[j]=0)
F(backward, for(int j=p[i+1]-1;j>=p[i];--j) x[j]=0)
F(by_len, int len=p[i+1]-p[i]; float*r=x+p[i]; for(int j=0;j<len;++j) r[j]=0)
F(first_only, if(p[i]<p[i+1]) x[p[i]]=1)
F(swap_first, for(int j=p[i];j<p[i+1];++j) if(A.col[j]==i){ std::swap(x[p[i]],x[j]); break; })
F(blocks3, for(int j=p[i];j<p[i+1];++j) for(int k=0;k<9;k++) x[j*9+k]=0)
F(blocks_m, for(int j=p[i];j<p[i+1];++j) for(size_t k=0;k<A.n;k++) x[j*A.n+k]=0)
F(one_based, for(int j=p[i]-1;j<p[i+1]-1;++j) x[j]=0)
F(previous, for(int j=i?p[i-1]:0;j<p[i];++j) x[j]=0)
F(vec_table, for(int j=v[i];j<v[i+1];++j) s[j]=1)
F(nested_tables, for(int r=p[i];r<p[i+1];++r) for(auto j=A.ptr[r];j<A.ptr[r+1];++j) A.val[j]=0)
F(joined, for(auto j=A.ptr[p[i]];j<A.ptr[p[i+1]];++j) A.val[j]=0)
F(block_rows, for(int r=i*4;r<i*4+4;++r) for(int j=p[r];j<p[r+1];++j) x[j]=0)
F(span_rows, for(int j=p[i*4];j<p[i*4+4];++j) x[j]=0)
F(sum_tables, int w=A.ptr[i]+B.ptr[i]; for(auto j=A.ptr[i];j<A.ptr[i+1];++j) x[w++]=0; for(auto j=B.ptr[i];j<B.ptr[i+1];++j) x[w++]=0)
F(shifted, for(int j=p[i];j<p[i+1];++j) x[j+i]=0; x[p[i+1]+i]=1)
F(resume, int jp=p[i],ep=p[i+1]; for(auto a=A.ptr[i];a<A.ptr[i+1];++a) for(;jp<ep;++jp){ if(B.col[jp]>A.col[a]) break; x[jp]+=1; })
F(inclusive_racy, for(int j=p[i];j<=p[i+1];++j) x[j]=0)
F(first_racy, x[p[i]]=1)
F(two_rows_racy, for(int j=p[i];j<p[i+2];++j) x[j]=0)
F(filled_racy, std::fill(x+p[i],x+p[i+1]+1,0.f))
F(other_end_racy, for(int j=p[i];j<v[i+1];++j) x[j]=0)
F(intervals_racy, for(int j=p[2*i];j<p[2*i+1];++j) x[j]=0)
F(boxes_racy, for(int j=p[4*i];j<p[4*i+2];++j) x[j]=0)
F(permuted_racy, for(int j=p[v[i]];j<p[v[i]+1];++j) x[j]=0)
F(joined_racy, for(auto j=A.ptr[p[i]];j<A.ptr[p[i+1]+1];++j) A.val[j]=0)
F(nested_racy, for(int r=p[i];r<=p[i+1];++r) for(auto j=A.ptr[r];j<A.ptr[r+1];++j) A.val[j]=0)
F(unshifted_racy, for(int j=p[i];j<p[i+1];++j) x[j]=0; x[p[i+1]]=1)
