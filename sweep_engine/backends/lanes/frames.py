"""The fixed parts of a kernel's IR: the loop over tiles, and a call of the C library for each lane."""

KERNEL = """
define void @kernel(ptr noalias %columns, ptr noalias %strides, ptr noalias %out, i64 %row,
                    ptr noalias %scratch, ptr %counter, i64 %tiles, i64 %batch) #0 {{
entry:
%first = alloca {vector}
%second = alloca {vector}
br label %claim
claim:
%begin = atomicrmw add ptr %counter, i64 %batch monotonic
%wanted = add i64 %begin, %batch
%fits = icmp slt i64 %wanted, %tiles
%end = select i1 %fits, i64 %wanted, i64 %tiles
%work = icmp slt i64 %begin, %tiles
br i1 %work, label %tile, label %done
tile:
%index = phi i64 [%begin, %claim], [%next, %{last}]
%sample = mul i64 %index, {width}
{body}
%next = add i64 %index, 1
%more = icmp slt i64 %next, %end
br i1 %more, label %tile, label %claim
done:
ret void
}}
attributes #0 = {{ nounwind "min-legal-vector-width"="512" "prefer-vector-width"="512" }}
"""

EACH_LANE = """
declare double @{name}({arguments})
define internal void @each.{name}(ptr %xs, ptr %ys) noinline nounwind {{
entry:
br label %lane
lane:
%k = phi i64 [0, %entry], [%next, %lane]
%px = getelementptr double, ptr %xs, i64 %k
%py = getelementptr double, ptr %ys, i64 %k
%x = load double, ptr %px
%y = load double, ptr %py
%result = call double @{name}({arguments})
store double %result, ptr %px
%next = add i64 %k, 1
%more = icmp slt i64 %next, {width}
br i1 %more, label %lane, label %done
done:
ret void
}}
"""
