//! The one table of built-in functions. Names are written with a shell's braces: `a{b,c}`.

use super::builtin::{
    Amd, Assertion, AtomicCall, Bits, Builtin, Device, Hidden, Level, Library, Math, OpenMp,
    Operation, Order, Runtime,
};
use ldls_model::AccessKind::{Read as Reads, Write as Writes};
use ldls_model::{ForkKind, Scope};
use ldls_syntax::ast::Name;
use rustc_hash::FxHashMap;
use std::sync::LazyLock;

/// Functions that must be found without reading every call: they launch with no `<<<>>>`.
pub const LAUNCH_FUNCTIONS: [&str; 3] =
    ["cudaLaunchKernel", "cudaLaunchCooperativeKernel", "cudaLaunchKernelEx"];

/// Each also has forms that end in `f` and `l`.
const REAL: &str = "{,a}{sin,cos,tan}{,h} atan2 sinpi cospi exp{,2,10,m1} log{,2,10,1p,b} pow {,r}sqrt {,r}cbrt \
    {,r}hypot {,r}norm{3d,4d} fabs fmod remainder fdim fma round trunc rint nearbyint erf{,c,inv,cinv,cx} \
    {t,l}gamma normcdf{,inv} copysign ldexp scalbn nextafter {j,y}{0,1,n} fdivide saturate cyl_bessel_i{0,1} \
    creal cimag cabs carg cexp csqrt conj cpow clog";
const INTEGER: &str = "isnan isinf isfinite isnormal signbit {l,ll}{round,rint} ilogb";

const C_LIBRARY: &str = "{,std::}";
const C_MATH: &str = "{,std::,cuda::std::,c10::cuda::compat::,__builtin_}";

#[derive(Default)]
struct Table(FxHashMap<String, Builtin>);

static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let mut table = Table::default();
    table.add(
        "__builtin_assume __assume static_assert _Static_assert",
        Builtin::Assertion(Assertion::Assumed),
    );
    table.add(
        "assert TORCH_CHECK TORCH_INTERNAL_ASSERT AT_ASSERT",
        Builtin::Assertion(Assertion::Checked),
    );
    table.runtime();
    table.atomics();
    table.device();
    table.amd();
    table.library();
    table.math();
    table.openmp();
    table
});

/// The built-in function that `qualifiers::name` is, if the program has none of its own.
pub fn known(qualifiers: &[Name], name: &str) -> Option<Builtin> {
    let scope: String =
        qualifiers.iter().filter(|it| !it.is_empty()).map(|it| format!("{it}::")).collect();
    let find = |scope: &str| TABLE.0.get(&[scope, name].concat()).copied();
    let unqualified = || find("std::").or_else(|| of_rocm(name));
    find(&scope).or_else(|| qualifiers.is_empty().then(unqualified)?)
}

/// HIP's runtime mirrors CUDA's. AMD's matrix instructions, of which there are hundreds, use only registers.
fn of_rocm(name: &str) -> Option<Builtin> {
    if let Some(instruction) = name.strip_prefix("__builtin_amdgcn_") {
        let is_product =
            matches!(instruction.split_once('_')?.0, "mfma" | "smfmac" | "wmma" | "swmmac");
        return is_product.then_some(Builtin::Device(Device::Varying));
    }
    let twin = TABLE.0.get(&format!("cuda{}", name.strip_prefix("hip")?));
    twin.copied().filter(|it| matches!(it, Builtin::Runtime(_)))
}

fn expanded(pattern: &str) -> Vec<String> {
    let Some((head, (choices, tail))) =
        pattern.split_once('{').and_then(|(head, rest)| Some((head, rest.split_once('}')?)))
    else {
        return vec![pattern.to_owned()];
    };
    let tails = expanded(tail);
    choices
        .split(',')
        .flat_map(|choice| tails.iter().map(move |tail| [head, choice, tail].concat()))
        .collect()
}

impl Table {
    /// A later row replaces an earlier one.
    fn add(&mut self, names: &str, builtin: Builtin) {
        self.add_around("", names, "", builtin);
    }

    fn add_around(&mut self, before: &str, names: &str, after: &str, builtin: Builtin) {
        let names =
            names.split_ascii_whitespace().flat_map(|it| expanded(&[before, it, after].concat()));
        self.0.extend(names.map(|name| (name, builtin)));
    }

    fn atomics(&mut self) {
        use Operation::*;
        let atomic =
            |operation, scope, order| Builtin::Atomic(AtomicCall { operation, scope, order });
        for (names, operation) in [
            ("Add", Add),
            ("Sub", Subtract),
            ("Exch", Exchange),
            ("CAS", Swap),
            ("Inc", Increment),
            ("Min Max Dec And Or Xor", Other),
        ] {
            self.add_around(
                "atomic",
                names,
                "{,_system}",
                atomic(operation, Scope::Device, Order::Relaxed),
            );
            self.add_around(
                "atomic",
                names,
                "_block",
                atomic(operation, Scope::Block, Order::Relaxed),
            );
        }
        // PyTorch's wrappers, which it defines for every scalar type.
        self.add(
            "{,at::native::}gpuAtomicAdd{,NoReturn}",
            atomic(Add, Scope::Device, Order::Relaxed),
        );
        self.add(
            "{,at::native::}gpuAtomic{Mul,Min,Max}",
            atomic(Other, Scope::Device, Order::Relaxed),
        );
        let everywhere = |operation, order| atomic(operation, Scope::Device, order);
        for (names, operation) in [
            ("fetch_and_add", Add),
            ("fetch_and_sub", Subtract),
            ("val_compare_and_swap", Swap),
            (
                "fetch_and_{or,and,xor,nand} {add,sub,or,and,xor,nand}_and_fetch bool_compare_and_swap",
                Other,
            ),
        ] {
            self.add_around("__sync_", names, "", everywhere(operation, Order::Sequential));
        }
        self.add("__sync_lock_test_and_set", everywhere(Exchange, Order::Acquire));
        self.add("__sync_lock_release", everywhere(Clear, Order::Release));
        for (names, operation) in [
            ("load_n", Load),
            ("load", LoadInto),
            ("store_n", Store),
            ("clear", Clear),
            ("exchange_n", Exchange),
            ("exchange", ExchangeInto),
            ("fetch_add", Add),
            ("fetch_sub", Subtract),
            ("store test_and_set fetch_{or,and,xor,nand} {add,sub,or,and,xor,nand}_fetch", Other),
        ] {
            self.add_around("__atomic_", names, "", everywhere(operation, Order::LastArgument));
        }
        self.add("__atomic_compare_exchange{,_n}", everywhere(CompareExchange, Order::LastButOne));
        for (names, operation) in [
            ("load", Load),
            ("store", Store),
            ("flag_clear", Clear),
            ("exchange", Exchange),
            ("fetch_add", Add),
            ("fetch_sub", Subtract),
            ("flag_test_and_set fetch_{or,and,xor}", Other),
            ("compare_exchange_{weak,strong}", CompareExchange),
        ] {
            let explicit =
                if operation == CompareExchange { Order::LastButOne } else { Order::LastArgument };
            self.add_around("{,std::}atomic_", names, "", everywhere(operation, Order::Sequential));
            self.add_around("{,std::}atomic_", names, "_explicit", everywhere(operation, explicit));
        }
        self.add("{,std::}atomic_init", everywhere(Store, Order::Relaxed));
        self.add("__sync_synchronize _mm_mfence", Builtin::Fence(Order::Sequential));
        self.add("__atomic_thread_fence", Builtin::Fence(Order::LastArgument));
    }

    fn device(&mut self) {
        use Device::*;
        let mut add = |names, device| self.add(names, Builtin::Device(device));
        add("__syncthreads", Barrier { is_aligned: true });
        add("__barrier_sync", Barrier { is_aligned: false });
        add("__syncthreads_{and,count}", VotingBarrier { is_any: false });
        add("__syncthreads_or", VotingBarrier { is_any: true });
        add("__syncwarp", SyncWarp);
        add("__ldls_sync_grid", SyncGrid);
        add("__ldls_sync_tile", SyncTile);
        add("__ldls_sync_some", SyncSome);
        add("__threadfence_block", ThreadFence(Scope::Block));
        add("__threadfence{,_system}", ThreadFence(Scope::Device));
        add("__ldls_thread_rank", Rank(Level::Block));
        add("__ldls_block_rank", Rank(Level::Grid));
        add("__ldls_block_size", Size(Level::Block));
        add("__ldls_grid_size", Size(Level::Grid));
        add("__ldls_same_in_tile", SameInTile);
        add("__shfl", Broadcast { has_mask: false });
        add("__shfl_sync", Broadcast { has_mask: true });
        add("__shfl_{up,down}", Shuffle { has_mask: false, is_xor: false });
        add("__shfl_{up,down}_sync", Shuffle { has_mask: true, is_xor: false });
        add("__shfl_xor", Shuffle { has_mask: false, is_xor: true });
        add("__shfl_xor_sync", Shuffle { has_mask: true, is_xor: true });
        add("{,__}{any,all,ballot}", Vote { has_mask: false });
        add("__{any,all,ballot,uni}_sync", Vote { has_mask: true });
        add("__reduce_{add,min,max,and,or,xor}_sync", Reduce);
        add("__activemask __match_any_sync clock64", Varying);
        add("__match_all_sync", MatchAll);
        add("__ld{g,ca,cg,cs,lu,cv}", CachedLoad);
        add("__st{wb,cg,cs,wt}", CachedStore);
        add("__cvta_generic_to_{shared,global} __cvta_{shared,global}_to_generic", Address);
        add("__pipeline_memcpy_async", CopyAsync { is_uncertain: false });
        add("__ldls_may_copy_async", CopyAsync { is_uncertain: true });
        add("__pipeline_commit", CommitCopies);
        add("__pipeline_wait_prior", AwaitCopies);
        add(
            "tex{1D,2D,3D,1DLayered,2DLayered,Cubemap,CubemapLayered}{,Lod,Grad} tex1Dfetch tex2Dgather",
            Texture,
        );
        for (names, coordinates) in
            [("1D", 1), ("2D 1DLayered", 2), ("3D 2DLayered Cubemap CubemapLayered", 3)]
        {
            self.add_around(
                "surf",
                names,
                "read",
                Builtin::Device(Surface { is_write: false, coordinates }),
            );
            self.add_around(
                "surf",
                names,
                "write",
                Builtin::Device(Surface { is_write: true, coordinates }),
            );
        }
    }

    fn amd(&mut self) {
        let mut add = |names, builtin| self.add_around("__builtin_amdgcn_", names, "", builtin);
        add("s_barrier", Builtin::Amd(Amd::Barrier));
        add("s_waitcnt", Builtin::Amd(Amd::AwaitCounters));
        add("fence", Builtin::Amd(Amd::Fence));
        add("readfirstlane", Builtin::Amd(Amd::FirstLane));
        add("wave_barrier", Builtin::Device(Device::SyncWarp));
        add("readlane", Builtin::Device(Device::Broadcast { has_mask: false }));
        add("ballot_w{32,64}", Builtin::Device(Device::Vote { has_mask: false }));
        add(
            "ds_{permute,bpermute,swizzle} {mov,update}_dpp mov_dpp8 permlane{16,x16,64} writelane read_exec{,_lo,_hi} \
            s_mem{,real}time s_getreg",
            Builtin::Device(Device::Varying),
        );
        add(
            "sched_{,group_}barrier iglp_opt s_{sleep,setprio,nop}",
            Builtin::Library(Library::Nothing),
        );
        add(
            "{s,u}dot{2,4,8} sudot{4,8} fdot2 perm align{bit,byte} {u,s}bfe {rcp,rsq,sqrt,sin,cos,log,exp2,fract,fmed3}{,f,h} \
            cvt_pkrtz cvt_{pk_,}f32_{fp8,bf8} cvt_pk_{fp8,bf8}_f32",
            Builtin::Math(Math::Scalar),
        );
        self.add(
            "__builtin_elementwise_{add_sat,sub_sat,min,max,abs,fma}",
            Builtin::Math(Math::Scalar),
        );
        self.add("__ballot64", Builtin::Device(Device::Vote { has_mask: false }));
        self.add("__builtin_nontemporal_load", Builtin::Device(Device::CachedLoad));
        let (scope, order) = (Scope::Device, Order::Relaxed);
        let atomic = |operation| Builtin::Atomic(AtomicCall { operation, scope, order });
        self.add("{,un}safeAtomicAdd atomicAddNoRet", atomic(Operation::Add));
        self.add("{,un}safeAtomic{Min,Max}", atomic(Operation::Other));
    }

    fn library(&mut self) {
        use Library::*;
        let mut add =
            |names, library| self.add_around(C_LIBRARY, names, "", Builtin::Library(library));
        add("malloc calloc aligned_alloc", Allocate);
        add("realloc", Reallocate);
        add("free", Free);
        add("memcpy memmove", Copy);
        add("memset", Fill);
        add(
            "{,v}{,f}printf puts fputs putchar putc fputc fflush perror fwrite strlen strcmp strncmp memcmp fclose feof \
            ferror fseek ftell getchar getc fgetc clock ato{i,l,ll}",
            Reader { is_real: false },
        );
        add("atof", Reader { is_real: true });
        add("{,v}s{,n}printf strcpy strncpy strcat strncat fgets fread qsort", BufferWriter);
        add("strto{l,ul,ll,ull}", Parser { is_real: false });
        add("strto{d,f}", Parser { is_real: true });
        add("frexp{,f} modf{,f} remquo{,f} time scanf", ElementWriter { first: 0 });
        add("sscanf fscanf", ElementWriter { first: 2 });
        add("rand srand", Stateful(Hidden::Rand));
        add("strtok", Stateful(Hidden::Strtok));
        add("localtime gmtime ctime asctime", Stateful(Hidden::Localtime));
        add("exit _Exit abort quick_exit", Stop);

        let mut add = |names, library| self.add(names, Builtin::Library(library));
        add("{,__builtin_}alloca memalign _mm_malloc omp_alloc strdup __ldls_allocate", Allocate);
        add("posix_memalign", AllocateInto);
        add("_mm_free omp_free", Free);
        add("__builtin_mem{cpy,move}", Copy);
        add("__builtin_memset bzero", Fill);
        add(
            "strnlen str{,n}casecmp {,u,nano}sleep sched_yield getpid getpagesize sysconf",
            Reader { is_real: false },
        );
        add("std::sto{i,l,ll,ul,ull}", Parser { is_real: false });
        add("std::sto{d,f}", Parser { is_real: true });
        add(
            "sincos{,pi}{,f} __sincosf rand_r gettimeofday clock_gettime curand{,4,_init,_discrete,_poisson} \
            curand_{uniform,normal,log_normal}{,2,4}{,_double} skipahead{,_sequence,_subsequence}",
            ElementWriter { first: 0 },
        );
        add("{local,gm}time_r", ElementWriter { first: 1 });
        add(
            "pthread_barrier_wait pthread_cond_{wait,timedwait,signal,broadcast} pthread_rwlock_{,try}{rd,wr}lock \
            pthread_rwlock_unlock sem_{,try,timed}wait sem_post",
            Waiter,
        );
        add("drand48", Stateful(Hidden::Rand48 { is_real: true }));
        add("{l,m,s}rand48", Stateful(Hidden::Rand48 { is_real: false }));
        add("_exit std::terminate __builtin_{unreachable,trap} __trap __assert_fail", Stop);
        add("__builtin_{expect,assume_aligned}", Identity);
        add(
            "{__builtin,_mm}_prefetch _mm_pause __brkpt __nanosleep __prof_trigger __atomic_signal_fence \
            cudaTriggerProgrammaticLaunchCompletion cudaGraphSetConditional",
            Nothing,
        );
        add("cudaGridDependencySynchronize", DependencyWait);
        add("__ldls_read", Touch { kind: Reads, is_uncertain: false });
        add("__ldls_write", Touch { kind: Writes, is_uncertain: false });
        add("__ldls_may_read", Touch { kind: Reads, is_uncertain: true });
        add("__ldls_may_write", Touch { kind: Writes, is_uncertain: true });
        add("__ldls_atomic", Library::Atomic);
        add("__ldls_fence", Fence);
        add("__ldls_unknown", Unknown);
        add("__ldls_is_users", IsUsers);
        add("__ldls_is_class", IsClass);
        add("__ldls_owns", Owns);
        add("__ldls_pass", Pass);
        add("__ldls_may_call", MayCall);
        add("__ldls_erase", Erase);
        add("__ldls_copy_erased", CopyErased);
        add("__ldls_call_erased", CallErased);
        add("{,__builtin_}va_{start,end,copy}", Nothing);
        add("__ldls_not_understood", NotUnderstood);
        for (family, bytes) in [("_mm_", 16), ("_mm256_", 32), ("_mm512_", 64)] {
            let types = format!("_{{ps,pd,si{}}}", 8 * u32::from(bytes));
            self.add_around(
                family,
                "load{,u}",
                &types,
                Builtin::Library(VectorMove { kind: Reads, bytes }),
            );
            self.add_around(
                family,
                "store{,u} stream",
                &types,
                Builtin::Library(VectorMove { kind: Writes, bytes }),
            );
        }
        for (kind, bytes, names) in [
            (Reads, 4, "_mm_load_{ss,ps1} _mm_load1_ps _mm_loadu_si32 _mm{,256}_broadcast_ss"),
            (
                Reads,
                8,
                "_mm_load_{sd,pd1} _mm_load{1,dup}_pd _mm_loadl_epi64 _mm_loadu_si64 _mm256_broadcast_sd",
            ),
            (Reads, 16, "_mm_loadr_{ps,pd} _mm_{lddqu,stream_load}_si128 _mm256_broadcast_{ps,pd}"),
            (Reads, 32, "_mm256_{lddqu,stream_load}_si256"),
            (Writes, 4, "_mm_store_ss _mm_{storeu,stream}_si32"),
            (
                Writes,
                8,
                "_mm_store_sd _mm_store{l,h}_{pd,pi} _mm_storel_epi64 _mm_{storeu,stream}_si64",
            ),
            (Writes, 16, "_mm_store{1,r}_{ps,pd} _mm_store_{ps1,pd1}"),
        ] {
            self.add(names, Builtin::Library(VectorMove { kind, bytes }));
        }
    }

    fn math(&mut self) {
        use Math::*;
        self.add(include_str!("cuda_intrinsics.txt"), Builtin::Math(Scalar));
        self.add(include_str!("cuda_vector_intrinsics.txt"), Builtin::Math(Vector));
        self.add(include_str!("x86_intrinsics.txt"), Builtin::Math(Scalar));
        let mut add =
            |names, after, math| self.add_around(C_MATH, names, after, Builtin::Math(math));
        add(REAL, "{,l}", Real { bytes: 8 });
        add(REAL, "f", Real { bytes: 4 });
        add(INTEGER, "{,f,l}", Integer);
        add(
            "is{digit,xdigit,alpha,alnum,space,blank,punct,print,upper,lower} to{upper,lower}",
            "",
            Integer,
        );
        add("nan", "{,f,l}", Nan);
        add("fmin", "{,f,l}", Minimum { is_real: true });
        add("fmax", "{,f,l}", Maximum { is_real: true });
        add("ceil", "{,f,l}", Ceiling);
        add("floor", "{,f,l}", Floor);
        add("{,l,ll}abs", "", Absolute);
        add("min", "", Minimum { is_real: false });
        add("max", "", Maximum { is_real: false });

        let mut add = |names, math| self.add(names, Builtin::Math(math));
        add("{u,ll,ull,thrust::}min", Minimum { is_real: false });
        add("{u,ll,ull,thrust::}max", Maximum { is_real: false });
        add("__umulhi", HighProduct);
        add("__mul24", Product { is_signed: true });
        add("__umul24", Product { is_signed: false });
        add("__builtin_{bswap16,bswap32,bswap64,parity,inf,inff,huge_val,huge_valf}", Scalar);
        add(
            "make_{char,uchar,short,ushort,int,uint,long,ulong,longlong,ulonglong,float,double}{1,2,3,4} \
            make_{long,ulong,longlong,ulonglong,double}4_{16a,32a} make_half2 make_cu{,Float,Double}Complex",
            MakeVector,
        );
        add("make_bfloat162", Scalar);
        for (names, of) in [
            ("__popc __builtin_popcount", Bits::Ones),
            ("__{,builtin_}clz", Bits::LeadingZeros),
            ("__builtin_ctz", Bits::TrailingZeros),
            ("__{,builtin_}ffs", Bits::FirstSet),
        ] {
            self.add(names, Builtin::Math(Count { of, width: 32 }));
            self.add_around("", names, "{l,ll}", Builtin::Math(Count { of, width: 64 }));
        }
    }

    fn openmp(&mut self) {
        use OpenMp::*;
        let mut add = |names, function| self.add(names, Builtin::OpenMp(function));
        add("omp_get_thread_num", Number(ForkKind::Team));
        add("omp_get_team_num", Number(ForkKind::Teams));
        add("omp_get_num_threads", Count(ForkKind::Team));
        add("omp_get_num_teams", Count(ForkKind::Teams));
        add("omp_get_max_threads", DefaultSize);
        add("omp_set_num_threads", SetDefaultSize);
        add("omp_get_w{time,tick}", Query { is_real: true });
        add(
            "omp_in_{parallel,final,explicit_task} omp_is_initial_device omp_set_{schedule,num_teams} \
            omp_{get,set}_{dynamic,nested,max_active_levels,default_device,teams_thread_limit} \
            omp_get_{num_procs,thread_limit,level,active_level,ancestor_thread_num,team_size,num_devices,device_num} \
            omp_get_{initial_device,max_teams,max_task_priority,cancellation,proc_bind,num_places,place_num}",
            Query { is_real: false },
        );
        add("omp_set_{,nest_}lock pthread_{mutex,spin}_lock", Lock);
        add("omp_test_{,nest_}lock", TestLock);
        add("omp_unset_{,nest_}lock pthread_{mutex,spin}_unlock", Unlock);
        add("omp_init_{,nest_}lock{,_with_hint} omp_destroy_{,nest_}lock", ManageLock);
    }

    fn runtime(&mut self) {
        use Runtime::*;
        let mut add = |names, function| self.add(names, Builtin::Runtime(function));
        add(include_str!("cuda_runtime.txt"), Other);
        add("cudaMalloc{,Managed,Host,Async} cudaHostAlloc", Allocate);
        add("cudaStreamCreate{,WithFlags,WithPriority} cudaEventCreate{,WithFlags}", Allocate);
        add("cudaMallocPitch", AllocatePitched);
        add("cudaHostGetDevicePointer", DevicePointer);
        add("cudaGetSymbolAddress", SymbolAddress);
        add("cudaOccupancyMaxPotentialBlockSize{,VariableSMem}{,WithFlags}", BestBlockSize);
        add("cudaDeviceGetAttribute", Attribute);
        add("cudaMemcpyToSymbol{,Async}", CopyToSymbol);
        add(
            "cudaMemcpy{,2D}{,ToArray,FromArray}{,Async} cudaMemcpy{Peer,FromSymbol}{,Async}",
            Copy,
        );
        add(LAUNCH_FUNCTIONS[0], Runtime::Launch);
        add(LAUNCH_FUNCTIONS[1], Runtime::Launch);
        add(LAUNCH_FUNCTIONS[2], LaunchConfigured);
        add(
            "cudaFunc{GetAttributes,SetAttribute,SetCacheConfig,SetSharedMemConfig} cudaOccupancyAvailableDynamicSMemPerBlock \
            cudaOccupancyMax{ActiveBlocksPerMultiprocessor,ActiveBlocksPerMultiprocessorWithFlags,ActiveClusters,PotentialClusterSize}",
            Inspect,
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_known_only_whole_and_in_its_namespace() {
        let is_known = |scope: &[&str], name| {
            known(&scope.iter().map(Name::new).collect::<Vec<_>>(), name).is_some()
        };
        assert!(
            is_known(&[], "atomicAdd_block")
                && is_known(&["std"], "terminate")
                && is_known(&[""], "exit")
        );
        assert!(!is_known(&["worker"], "terminate") && !is_known(&["std"], "cudaMalloc"));
        assert!(
            ["atomic_fill", "__reduce_into", "cuda_count", "omp_mine", "__sync", "make_tile4"]
                .iter()
                .all(|name| !is_known(&[], name))
        );
    }
}
