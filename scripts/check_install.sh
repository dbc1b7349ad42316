#!/usr/bin/env bash
# Install into a clean environment outside the checkout, make it read-only, and run it.
#   scripts/check_install.sh wheel|git [PREFIX of a fileset with a trait in its .fam]
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
python3 -m venv "$work/env"
if [[ $1 == git ]]; then
    source=git+file://$root
else
    "$work/env/bin/pip" wheel -q --no-deps -w "$work" "$root"
    source=$(echo "$work"/alphaloc-*.whl)
fi
"$work/env/bin/pip" install -q "$source"
chmod -R a-w "$work/env"

cp "$root"/test_data/study.* "$work"
inputs=(--bfile study --pheno study.pheno --pheno-name disease --covar study.covar)
(($# < 2)) || inputs=(--bfile "$(realpath -m "$2")")
cd "$work"
touch installed
# Two jobs race to fill one new cache. Then a job has nowhere to keep one.
XDG_CACHE_HOME=$work/cache env/bin/alphaloc demo --report >demo.log &
XDG_CACHE_HOME=$work/cache env/bin/alphaloc run "${inputs[@]}" --out first --quiet
wait $!
XDG_CACHE_HOME=/dev/null/cache env/bin/alphaloc run "${inputs[@]}" --out second --quiet
XDG_CACHE_HOME=$work/cache env/bin/alphaloc run --vcf study.vcf.gz --pheno study.pheno --pheno-name height \
    --kinship auto --out mixed >mixed.log
grep 'mixed model' mixed.log
grep -q snp121 mixed.loci.tsv
grep 'is significant: 3 of 3,000' demo.log
test -s alphaloc-demo.report.html
cmp first.assoc.tsv second.assoc.tsv
# Root may write whatever the mode says, so look for writes as well.
[[ -z $(find env -newer installed -type f) ]]
echo "pass: installed from $1"
