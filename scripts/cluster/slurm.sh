#!/usr/bin/env bash
# Submit a Slurm array with a task for each chromosome, and a merge that waits for it:
#   scripts/cluster/slurm.sh results/height "$(seq 1 22)" run --bfile data --pheno traits.txt
# After a failure, the same command submits only the unfinished parts. It prints the job IDs.
# SBATCH_OPTIONS sets the resources, COMBINE_ARGS goes to the merge, and ALPHALOC names the program.
# For related samples, KINSHIP='--bfile data --maf 0.01' makes the kinship matrix first, and gives it to each part.
set -euo pipefail

if (($# < 3)); then
    echo "usage: $0 OUT 'CHROMOSOMES' run|threshold|permute|cis OPTIONS..." >&2
    exit 2
fi
out=$1
read -r -a chromosomes <<<"${2//$'\n'/ }"
shift 2
read -r -a resources <<<"${SBATCH_OPTIONS:---cpus-per-task=2 --mem=8G}"
alphaloc=$(printf '%q' "${ALPHALOC:-alphaloc}")
[[ -z ${KINSHIP:-} ]] || set -- "$@" --kinship "$out.grm.bin"
arguments=$(printf '%q ' "$@")

mkdir -p "$(dirname "$out")"
if [[ -e $out.arguments && $(<"$out.arguments") != "$arguments" ]]; then
    echo "$out.arguments: the parts there were made with other options. Choose another OUT." >&2
    exit 1
fi
echo "$arguments" >"$out.arguments"

parts=() unfinished=() dependency=()
for index in "${!chromosomes[@]}"; do
    parts+=("$out.part.${chromosomes[index]}")
    [[ -e ${parts[index]}.json ]] || unfinished+=("$index")
done

if [[ -n ${KINSHIP:-} && ! -e $out.grm.bin ]]; then
    matrix=$(sbatch --parsable "${resources[@]}" --job-name=alphaloc-kinship --output="$out.kinship.log" <<KINSHIP
#!/usr/bin/env bash
exec $alphaloc kinship $KINSHIP --out $(printf '%q' "$out")
KINSHIP
    )
    echo "kinship ${matrix%%;*}"
    dependency=(--dependency="afterok:${matrix%%;*}" --kill-on-invalid-dep=yes)
fi

if ((${#unfinished[@]})); then
    array=$(sbatch --parsable "${resources[@]}" "${dependency[@]}" --job-name=alphaloc --output="$out.task.%a.log" \
        --array="$(IFS=,; echo "${unfinished[*]}")" <<TASK
#!/usr/bin/env bash
chromosomes=($(printf '%q ' "${chromosomes[@]}"))
chromosome=\${chromosomes[SLURM_ARRAY_TASK_ID]}
exec $alphaloc $arguments --chr "\$chromosome" --out $(printf '%q' "$out").part."\$chromosome"
TASK
    )
    echo "array ${array%%;*} tasks ${unfinished[*]}"
    dependency=(--dependency="afterok:${array%%;*}" --kill-on-invalid-dep=yes)
fi

merge=$(sbatch --parsable "${resources[@]}" "${dependency[@]}" --job-name=alphaloc-merge --output="$out.merge.log" <<MERGE
#!/usr/bin/env bash
exec $alphaloc combine $(printf '%q ' "${parts[@]}") --out $(printf '%q' "$out") ${COMBINE_ARGS:-}
MERGE
)
echo "merge ${merge%%;*}"
