-- The Quarto features that the book uses, for plain pandoc. Quarto never reads this file.
-- Anything written to standard error fails the build.

local book -- labels and pages, from smartnb/book/pandoc.py
local stringify = pandoc.utils.stringify
local kinds = { sec = "Section", fig = "Figure", tbl = "Table", eq = "Equation", exr = "Exercise" }

local function refuse(problem) io.stderr:write(problem, "\n") end
local function html(text) return pandoc.RawBlock("html", text) end
local function span(content, class) return pandoc.Span(content, { class = class }) end
local function inlines(markdown)
  -- The full stop keeps a title such as "1. Ask" from being read as a list.
  local found = pandoc.utils.blocks_to_inlines(pandoc.read(". " .. markdown).blocks)
  found:remove(1)
  found:remove(1)
  return found
end

local function wrap(open, content, close)
  return pandoc.Blocks({ html(open) }) .. pandoc.Blocks(content) .. pandoc.Blocks({ html(close) })
end

local function folded(summary, content, class, open)
  return wrap(
    ('<details class="%s"%s>'):format(class, open and " open" or ""),
    wrap("<summary>", { pandoc.Plain(summary) }, "</summary>") .. pandoc.Blocks(content),
    "</details>"
  )
end

local function href(path, anchor)
  if path == book.page then return "#" .. anchor end
  local root = ("../"):rep(select(2, book.page:gsub("/", "")))
  return root .. path:gsub("%.qmd$", ".html") .. "#" .. anchor
end

local function name_of(id)
  local label = book.labels[id]
  if not label then refuse(("`%s` has no number: see the forms that the book supports."):format(id)) end
  return label and label.kind .. "\u{a0}" .. label.number or "?"
end

local function float(id, content, caption)
  local words = pandoc.Inlines({ span(name_of(id), "caption-label"), pandoc.Space() }) .. caption
  local below = wrap("<figcaption>", { pandoc.Plain(words) }, "</figcaption>")
  local is_table = id:match("^tbl")
  local open = ('<figure id="%s" class="%s">'):format(id, is_table and "table" or "picture")
  return wrap(open, is_table and below .. content or content .. below, "</figure>")
end

local function take_title(div)
  if div.attributes.title then return inlines(div.attributes.title) end
  if div.content[1] and div.content[1].t == "Header" then return div.content:remove(1).content end
end

local function callout(div, kind)
  local title = take_title(div) or pandoc.Inlines((kind:gsub("^%l", string.upper)))
  local class = "callout callout-" .. kind
  if stringify(title):match("^Solution") then class = class .. " solution" end
  local body = pandoc.Div(div.content, { class = "callout-body" })
  local collapse = div.attributes.collapse
  if collapse then return folded(title, { body }, class, collapse == "false") end
  local heading = pandoc.Div(pandoc.Plain(title), { class = "callout-title" })
  return pandoc.Div({ heading, body }, { class = class })
end

local layout = {}

function layout.Div(div)
  local id, kind = div.identifier, (div.classes[1] or ""):match("^callout%-(%a+)$")
  if kind then return callout(div, kind) end
  if id:match("^exr%-") then
    local words = pandoc.Inlines({ span(name_of(id), "exercise-label"), pandoc.Space() })
    local title = pandoc.Plain(words .. (take_title(div) or pandoc.Inlines({})))
    div.content:insert(1, pandoc.Div(title, { class = "exercise-title" }))
    return pandoc.Div(div.content, { id = id, class = "exercise" })
  end
  if id:match("^fig%-") or id:match("^tbl%-") then
    local caption = div.content:remove()
    if #div.content > 0 and caption.t == "Para" then return float(id, div.content, caption.content) end
    refuse(("`%s` must end with a paragraph, which is its caption."):format(id))
  end
end

function layout.Table(tbl)
  local id, caption = tbl.identifier, pandoc.utils.blocks_to_inlines(tbl.caption.long)
  -- Before version 3.8.2, pandoc leaves the label at the end of the caption.
  local last = #caption > 0 and stringify(caption[#caption]):match("^{#(tbl%-.*)}$")
  if last then
    id = last
    caption:remove()
  end
  if id ~= "" then tbl.identifier, tbl.caption = "", { long = {} } end
  tbl.colspecs = tbl.colspecs:map(function(column) return { column[1] } end)
  -- A column of sentences wraps, so it must be kept from shrinking to one word a line.
  local function widen(rows)
    for _, row in ipairs(rows) do
      for _, cell in ipairs(row.cells) do
        if #stringify(cell.contents) > 28 then cell.attr = pandoc.Attr("", { "wordy" }) end
      end
    end
  end
  for _, body in ipairs(tbl.bodies) do widen(body.body) end
  local box = pandoc.Blocks({ pandoc.Div(tbl, { class = "table-box" }) })
  return id ~= "" and float(id, box, caption) or box
end

local function unescape(code) return (code:gsub("{({+python}+)}", "%1")) end

function layout.Code(code)
  code.text = unescape(code.text)
  return code
end

function layout.CodeBlock(block)
  local fold, summary = block.attributes["code-fold"], block.attributes["code-summary"]
  block.attributes = {}
  if not block.classes:includes("cell-code") then block.text = unescape(block.text) end
  if not fold then return block end
  return folded(inlines(summary or "Code"), { block }, "code-fold", fold == "show")
end

function layout.Image(image)
  if not image.classes:includes("drawn") then
    refuse(("The image %s would be missing from the notebook. Draw it in a cell."):format(image.src))
    return nil
  end
  image.caption, image.classes = pandoc.Inlines(image.attributes["fig-alt"]), {}
  image.attributes["fig-alt"] = nil
  return pandoc.Link(image, image.src, "", { class = "enlarge" })
end

function layout.Inlines(line)
  local result, at = pandoc.Inlines({}), 1
  while line[at] do
    local item = line[at]
    if item.t == "Math" and item.mathtype == "DisplayMath" then
      local after = line[at + 1] and line[at + 1].t == "Space" and at + 2 or at + 1
      local id = line[after] and line[after].t == "Str" and line[after].text:match("^{#(eq%-.*)}$")
      item = pandoc.Span({ span(item, "equation-body") }, { id = id or "", class = "equation" })
      if id then
        item.content:insert(span("(" .. name_of(id):gsub("^.*\u{a0}", "") .. ")", "equation-number"))
        at = after
      end
    elseif item.t == "Math" and #item.text:gsub("\\%a+", "x"):gsub("[%s{}_^]", "") > 22 then
      item = span(item, "long-math")
    end
    result:insert(item)
    at = at + 1
  end
  return result
end

local references = {}

function references.Header(header)
  local number = header.attributes.number
  header.attributes.number = nil
  if number and header.level > 1 then
    header.content = pandoc.Inlines({ span(number, "number"), pandoc.Space() }) .. header.content
  end
  return header
end

function references.Cite(cite)
  local result, count = pandoc.Inlines({}), 0
  for _, item in ipairs(cite.citations) do
    local id = item.id:gsub("^%u", string.lower)
    local kind, label = kinds[id:match("^(%a+)%-")], book.labels[id]
    if kind then
      count = count + 1
      if count > 1 then result:extend(pandoc.Inlines(", ")) end
      if not label and not book.pending[item.id] then
        refuse(("No numbered thing has the label `%s`."):format(id))
      end
      local words = pandoc.Inlines(label and label.number or "?")
      if #item.prefix > 0 then
        words = item.prefix .. pandoc.Inlines("\u{a0}") .. words
      elseif item.mode ~= "SuppressAuthor" then
        words = pandoc.Inlines((label and label.kind or kind) .. "\u{a0}") .. words
      end
      if #item.suffix > 0 then refuse(("Quarto drops the words in brackets after @%s."):format(id)) end
      local here = label and not book.left_out[label.path]
      result:insert(here and pandoc.Link(words, href(label.path, id)) or span(words, "left-out"))
    end
  end
  if count == #cite.citations then return result end
  if count > 0 then refuse("Cite works and labels in separate brackets: " .. stringify(cite)) end
  if not book.bibliography then refuse("There is no bibliography for " .. stringify(cite)) end
end

function references.Link(link)
  local file, anchor = link.target:match("^([^:#]*)%.qmd(.*)$")
  if not file then return nil end
  local path = (book.page:match("^.*/") or "") .. file .. ".qmd"
  if book.left_out[path:gsub("[^/]+/%.%./", "")] then return span(link.content, "left-out") end
  link.target = file .. ".html" .. anchor
  return link
end

function references.Str(word)
  if word.text:match("^:::") or word.text:match("^{[#.]") or word.text:match("{{<") then
    refuse(("`%s` was not understood. It is unsupported, or needs a blank line above."):format(word.text))
  end
end

function references.Note() refuse("The book has no footnotes. Use a sentence or a callout.") end

local function raw(element)
  if element.format ~= "html" then
    refuse(("`%s` would not be shown. Put maths between dollar signs."):format(element.text))
  end
end
references.RawInline, references.RawBlock = raw, raw

-- Every page is given all the cited works, so that "2020a" means one thing throughout.
local function cite_works(doc)
  doc.meta.bibliography, doc.meta["link-citations"] = book.bibliography, true
  doc.meta.nocite = inlines(table.concat(pandoc.List(book.cited):map(function(key) return "@" .. key end), " "))
  local entries = {}
  doc = pandoc.utils.citeproc(doc):walk({
    Div = function(div)
      if div.classes:includes("csl-entry") then entries["#" .. div.identifier] = stringify(div) end
      if div.identifier == "refs" and book.references ~= book.page then return {} end
    end,
  })
  return doc:walk({
    Link = function(link)
      local entry = entries[link.target]
      if not entry then return nil end
      if not book.references then return pandoc.Span(link.content, { title = entry }) end
      return pandoc.Link(link.content, href(book.references, link.target:sub(2)), entry)
    end,
  })
end

function Pandoc(doc)
  local file = assert(io.open(stringify(doc.meta.settings)))
  book = pandoc.json.decode(file:read("a"), false)
  file:close()
  doc = doc:walk(layout):walk(references)
  if book.bibliography then doc = cite_works(doc) end
  local title = doc.blocks:remove(1)
  doc.meta.title, doc.meta["title-id"] = title.content, title.identifier
  doc:walk({
    Header = function(header)
      if header.level == 1 then refuse("A cell prints a second `#` title: " .. stringify(header)) end
    end,
  })
  return doc
end
