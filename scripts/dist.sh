#!/bin/sh
# Usage: dist.sh VERSION LDFLAGS OS/ARCH...
#
# Packs the command for each platform into build/dist, and writes SHA256SUMS for
# all that is there.
set -eu
version=$1
ldflags=$2
shift 2
dist=$PWD/build/dist
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$dist"

for platform; do
	name=tidemark-$version-${platform%/*}-${platform#*/}
	GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -ldflags "$ldflags" -o "$stage/$name/tidemark" ./cli/tidemark
	ln -s tidemark "$stage/$name/np"
	cp -R LICENSE README.md docs "$stage/$name"
	tar -czf "$dist/$name.tar.gz" -C "$stage" "$name"
done

cd "$dist"
rm -f SHA256SUMS
if command -v sha256sum >/dev/null; then sha256sum -- *; else shasum -a 256 -- *; fi >"$stage/SHA256SUMS"
mv "$stage/SHA256SUMS" .
