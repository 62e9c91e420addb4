site_name: blockprec
site_description: Algebraic block preconditioners for hybridized Stokes systems
site_dir: build/site
use_directory_urls: false  # so that the pages open from disk
hooks: [tools/docs_site.py]
watch: [blockprec, README.md, CONTRIBUTING.md, io/README.md]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: ["tools/docs_site.py:Sections"]
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

# Paths are those of the repository: see tools/docs_site.py.
nav:
  - Home: README.md
  - Start:
      - docs/install.md
      - Tutorial: docs/tutorial.md
      - docs/bring-your-own-matrices.md
      - docs/gallery.md
  - Use:
      - docs/solving.md
      - docs/preconditioners.md
      - docs/convection.md
      - docs/coupled.md
      - docs/python.md
      - docs/loops.md
      - docs/own-solver.md
      - docs/compare.md
      - docs/spectrum.md
      - docs/extending.md
      - docs/generate.md
      - docs/petsc.md
  - Reference:
      - docs/api.md
      - io/README.md
      - docs/file-formats.md
      - docs/performance.md
      - docs/paper.md
  - Develop:
      - docs/architecture.md
      - blockprec/assembly/README.md
      - blockprec/io/formats/README.md
      - CONTRIBUTING.md
