// Tables of pointers in a kernel's parameters and locals. An unknown index stays in its array.
struct P{const float*tex[8]; float*out; int n;};
__global__ void table(P p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.out[i]=p.tex[l[i]][i+1];}
struct Q{float*a[2][4]; float*out; };
__global__ void table2(Q p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.out[i]=p.a[l[i]][l[i+1]][i+1];}
__global__ void row(Q p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.a[1][0][i]=p.a[0][l[i]][i+1];}
__global__ void row_racy(Q p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.a[0][2][i]=p.a[0][l[i]][i+1];}
struct E{float*in,*out;}; struct R{E e[4];};
__global__ void fields(R p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.e[0].out[i]=p.e[l[i]].in[i+1];}
__global__ void fields_racy(R p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.e[1].out[i]=p.e[l[i]].out[i+1];}
__global__ void local_racy(float*a,float*b,const int*l){P p; p.out=a; p.tex[0]=b; p.tex[7]=a; int i=blockIdx.x*blockDim.x+threadIdx.x; p.out[i]=p.tex[l[i]][i+1];}
struct L{float*a[40]; int n;};
__global__ void many_racy(L p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.a[39][i]=p.a[l[i]][i+1];}
__global__ void many30_racy(L p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.a[30][i]=p.a[l[i]][i+1];}
__global__ void many20_racy(L p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.a[20][i]=p.a[l[i]][i+1];}
struct K{float*a[40];};
__global__ void only30_racy(K p,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; p.a[30][i]=p.a[l[i]][i+1];}
__global__ void set30_racy(float*x,float*y,const int*l){L p; for(int j=0;j<30;j++) p.a[j]=y; p.a[30]=x; int i=blockIdx.x*blockDim.x+threadIdx.x; x[i]=p.a[l[i]][i+1];}
__global__ void array_racy(float**a,const int*l){int i=blockIdx.x*blockDim.x+threadIdx.x; a[3][i]=a[l[i]][i+1];}
#define FIVE(at) p.a[at]=p.a[at+1]=p.a[at+2]=p.a[at+3]=p.a[at+4]=y;
__global__ void late_racy(float*x,float*y,const int*l){L p; FIVE(0) FIVE(5) FIVE(10) FIVE(15) FIVE(20) FIVE(25) p.a[30]=x; int i=blockIdx.x*blockDim.x+threadIdx.x; x[i]=p.a[l[i]][i+1];}
#undef FIVE
#define FIVE(at) p.a[at]=y+at;p.a[at+1]=y+at+1;p.a[at+2]=y+at+2;p.a[at+3]=y+at+3;p.a[at+4]=y+at+4;
__global__ void late2_racy(float*x,float*y,const int*l){L p; FIVE(0) FIVE(5) FIVE(10) FIVE(15) FIVE(20) FIVE(25) p.a[30]=x; int i=blockIdx.x*blockDim.x+threadIdx.x; x[i]=p.a[l[i]][i+1];}
__global__ void looped_racy(float*a,float*b,float*c,float*d,float*e,float*x,const int*l,int n){float*t[64]; for(int j=0;j<n;j++){t[6*j]=a;t[6*j+1]=b;t[6*j+2]=c;t[6*j+3]=d;t[6*j+4]=e;t[6*j+5]=x;} int i=blockIdx.x*blockDim.x+threadIdx.x; x[i]=t[l[i]][i+1];}
__global__ void looped2_racy(float*a,float*b,float*c,float*d,float*e,float*x,const int*l,int n){float*t[64]; int i=blockIdx.x*blockDim.x+threadIdx.x; for(int j=0;j<n;j++){ if(j) x[i]=t[l[i]][i+1]; t[6*j]=a;t[6*j+1]=b;t[6*j+2]=c;t[6*j+3]=d;t[6*j+4]=e;t[6*j+5]=x;} }
